import io
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import chdir, closing
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest

from chaoslink.errors import InputError
from repeater.cli.app import execute
from repeater.cli.main import COMMANDS
from repeater.monitor.analysis.core import Monitor
from repeater.monitor.reporting.terminal import print_summary
from repeater.monitor.storage import retention
from repeater.monitor.storage.database import file_uri
from repeater.monitor.storage.reader import read_record
from repeater.monitor.storage.writer import RecordWriter, RunInfo
from tests import manual, needs
from tests.repeater.monitor.made_up import DT, change, paper_error, status, trace, truth, write

FORMAT_1 = Path(__file__).with_name("format-1.db")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


def query(path, sql):
    with closing(sqlite3.connect(path)) as db:
        return pd.read_sql(sql, db)


def test_samples_come_back_bit_for_bit(path):
    write(path, 40_000, block=7000)
    with read_record(path) as record:
        samples, (node,) = record.samples(), record.summary()["nodes"]
    true, traced = truth(0, 40_000), trace(0, 40_000)
    np.testing.assert_array_equal(samples["true"], true.y)
    for name in ("received", "estimate", "gamma", "gain", "state"):
        np.testing.assert_array_equal(samples[name], getattr(traced, name))
    assert node["error"] == pytest.approx(paper_error(true.y, traced.estimate))


def test_the_summary_view_gives_sql_users_the_error(path):
    write(path, 4000)
    rows = query(path, "SELECT * FROM summary ORDER BY seq")
    apart = np.abs(trace(0, 4000).estimate - truth(0, 4000).y)
    expected = apart.reshape(len(rows), -1).mean(axis=1) / truth(0, 4000).y.std()
    np.testing.assert_allclose(rows["error"], expected)
    np.testing.assert_allclose(rows["t"], rows["seq"] * DT)


def test_a_record_of_format_1_stays_readable_and_can_be_added_to(path):
    shutil.copy(FORMAT_1, path)
    with read_record(path) as record:
        assert record.about() == RunInfo('loss = "14%"\n', 7, {"wave": "# none"}, "Format 1")
        np.testing.assert_allclose(record.samples()["estimate"], trace(0, 600).estimate, 1e-12)
        assert [(c.node, c.seq, c.values) for c in record.changes()] == [
            ("receiver", 300, {"law": "kalman"})
        ]
        assert [event.kind for event in record.events()] == ["run", "lock", "change"]
        assert record.summary()["nodes"][0]["lost"] == 90
        assert record.stable("receiver") == [(0.24, 4.58)]
    write(path, 400, start=600)
    with read_record(path) as record:
        assert record.samples()["seq"].tolist() == list(range(1000))


def test_the_schema_changes_only_with_the_format_number(path, tmp_path):
    write(path, 10)
    old = shutil.copy(FORMAT_1.with_name("format-3.db"), tmp_path / "old.db")
    for sql in ("SELECT sql FROM sqlite_schema ORDER BY name", "PRAGMA user_version"):
        assert query(path, sql).equals(query(old, sql))


@pytest.mark.slow
def test_an_endless_run_stops_growing_and_keeps_its_whole_summary(path, monkeypatch):
    monkeypatch.setattr(retention, "BINS", 256)
    monkeypatch.setattr(retention, "STATUSES", 16)
    sizes = []
    for start in range(0, 1_200_000, 300_000):
        write(path, 300_000, start=start, block=5000, keep=50_000)
        sizes.append(path.stat().st_size)
    assert sizes[-1] < 1.1 * sizes[0] < 2 * 41 * 50_000
    with read_record(path) as record:
        assert record.samples()["seq"].tolist() == list(range(1_150_000, 1_200_000))
        assert record.history("receiver")[0]["t"] == 5000 * DT
    total = query(path, "SELECT sum(samples), sum(lost), max(error_max) FROM bins").iloc[0]
    true, traced = truth(0, 1_200_000), trace(0, 1_200_000)
    spike = np.abs(traced.estimate - true.y).max()
    assert total.tolist() == [1_200_000, np.isnan(traced.received).sum(), spike]


def test_a_restarted_monitor_records_a_repeated_change_once(path):
    for _ in range(2):
        with RecordWriter(path) as writer:
            Monitor(sinks=[writer]).status(status(**change(300, law="kalman")))
    with read_record(path) as record:
        assert (len(record.changes()), len(record.events())) == (1, 1)


def test_a_reader_sees_one_moment_while_the_writer_goes_on(path):
    with RecordWriter(path) as writer:
        monitor = Monitor(sinks=[writer])
        monitor.trace(trace(0, 1000))
        monitor.flush()
        writer.commit(monitor)
        with read_record(path) as record:
            monitor.trace(trace(1000, 2000))
            monitor.flush()
            writer.commit(monitor)
            assert len(record.samples()["seq"]) == 1000


def test_a_slow_reader_does_not_make_the_log_grow(path):
    with RecordWriter(path, keep=50_000) as writer:
        monitor = Monitor(sinks=[writer])
        with read_record(path, slowly=True) as record:
            for start in range(0, 1_000_000, 25_000):
                monitor.trace(trace(start, start + 25_000))
                monitor.flush()
                writer.commit(monitor)
            assert Path(f"{path}-wal").stat().st_size < 12e6  # of 35 MB written
            assert record.nodes == []


def test_reading_in_the_writers_process_keeps_its_locks(path):
    with RecordWriter(path):
        with read_record(path):
            pass
        # The last connection to close deletes the log, and this one must not think itself last.
        visit = "import sqlite3, sys; sqlite3.connect(sys.argv[1]).execute('SELECT * FROM nodes')"
        subprocess.run([sys.executable, "-c", visit, path], check=True)
        assert Path(f"{path}-wal").exists()


def test_rows_wait_while_another_program_holds_the_lock(path):
    with RecordWriter(path) as writer, closing(sqlite3.connect(path)) as other:
        monitor = Monitor(sinks=[writer])
        other.execute("BEGIN IMMEDIATE")
        monitor.trace(trace(0, 1000))
        monitor.flush()
        writer.commit_unless_locked(monitor)
        assert other.execute("SELECT count(*) FROM chunks").fetchone() == (0,)
        other.rollback()
        writer.commit_unless_locked(monitor)
        assert other.execute("SELECT sum(samples) FROM chunks").fetchone() == (1000,)


def add_rows(writer, monitor, start, end):
    monitor.trace(trace(start, end))
    monitor.flush()
    writer.commit_unless_locked(monitor)


@pytest.mark.slow
def test_a_monitor_starts_on_a_record_that_is_being_read_and_loses_no_row(path, caplog):
    write(path, 1000)
    with closing(sqlite3.connect(path)) as other:
        other.executescript("BEGIN; SELECT * FROM nodes")
        with RecordWriter(path) as writer:
            add_rows(writer, monitor := Monitor(sinks=[writer]), 1000, 2000)
            assert "rows wait in memory" in caplog.text
            other.rollback()
            add_rows(writer, monitor, 2000, 3000)
            assert other.execute("SELECT sum(samples) FROM chunks").fetchone() == (3000,)
    assert len(query(path, "SELECT * FROM sessions")) == 2


def test_a_slow_reader_of_a_finished_record_holds_up_no_monitor(path):
    write(path, 1000)
    with read_record(path, slowly=True) as record:
        write(path, 1000, start=1000)
        assert len(record.samples()["seq"]) == 1000


def test_a_reader_that_outstays_the_writer_costs_no_row(path):
    with closing(sqlite3.connect(path)) as other:
        with RecordWriter(path) as writer:
            other.executescript("BEGIN; SELECT * FROM nodes")
            add_rows(writer, Monitor(sinks=[writer]), 0, 1000)
        other.rollback()
    assert query(path, "SELECT sum(samples) AS n FROM chunks")["n"].item() == 1000


# Root may write anywhere, so it becomes a user who may not.
PLAIN_SQL = """
import os, sqlite3, sys
if os.geteuid() == 0:
    os.setuid(65534)
assert not os.access(".", os.W_OK)
print(*sqlite3.connect(sys.argv[1]).execute("SELECT sum(samples) FROM summary").fetchone())
"""


@needs.posix
def test_a_finished_record_and_a_copy_of_a_live_one_open_by_plain_sql_in_a_read_only_folder():
    with TemporaryDirectory() as name:  # pytest's own folder is closed to other users
        folder = Path(name)
        write(folder / "run.db", 1000)
        with RecordWriter(folder / "run.db") as writer:
            add_rows(writer, monitor := Monitor(sinks=[writer]), 1000, 2000)
            (advice,) = (b for b in manual.blocks("records", "sh") if "copy.db" in b)
            with chdir(folder):
                assert execute(advice.split()[1:], COMMANDS) == 0
            add_rows(writer, monitor, 2000, 3000)
        assert sorted(file.name for file in folder.iterdir()) == ["copy.db", "run.db"]
        with read_record(folder / "copy.db") as copy:
            np.testing.assert_array_equal(copy.samples()["estimate"], trace(0, 2000).estimate)
        for file in (*folder.iterdir(), folder):
            file.chmod(0o555)
        for file, rows in {"copy.db": 2000, "run.db": 3000}.items():
            command = [sys.executable, "-c", PLAIN_SQL, file]
            assert int(subprocess.check_output(command, cwd=folder)) == rows


@pytest.mark.parametrize("taken", ["copy.db", "copy.db-wal"])
def test_a_copy_replaces_no_record_and_adopts_no_log(path, taken):
    write(path, 10)
    path.with_name(taken).write_text("kept")
    assert execute(["export", str(path), "--out", str(path.with_name("copy.db"))], COMMANDS) == 2
    assert {file.name for file in path.parent.iterdir()} == {"run.db", taken}
    assert path.with_name(taken).read_text() == "kept"


def test_a_copy_goes_through_a_pipe(path, capsysbinary):
    shutil.copy(FORMAT_1, path)
    assert execute(["export", str(path), "--format", "db", "--out", "-"], COMMANDS) == 0
    assert path.read_bytes() == FORMAT_1.read_bytes()
    path.with_name("copy.db").write_bytes(capsysbinary.readouterr().out)
    with read_record(path.with_name("copy.db")) as copy:
        assert (copy.format, len(copy.samples()["seq"])) == (1, 600)


@needs.posix
def test_a_record_on_a_windows_share_gets_a_uri_that_sqlite_takes(tmp_path):
    write(path := tmp_path / "50% #γ.db", 10)
    share = PureWindowsPath(f"/{path}")  # //tmp/x/…, which is also a name for it here
    assert share.drive.startswith("\\\\")
    with closing(sqlite3.connect(f"{file_uri(share)}?mode=ro", uri=True)) as db:
        assert db.execute("SELECT sum(samples) FROM chunks").fetchone() == (10,)
    assert file_uri(PureWindowsPath(r"C:\my runs\a?.db")) == "file:///C:/my%20runs/a%3F.db"


def summary_of(path, *script):
    """A pair is a trace that arrives, and a number a status with that count of samples."""
    with RecordWriter(path) as writer:
        monitor = Monitor(sinks=[writer])
        monitor.recorded = writer.counts()
        for step in script:
            if isinstance(step, tuple):
                monitor.trace(trace(*step))
            else:
                monitor.status(status(samples=step))
        monitor.flush()
        writer.commit(monitor)
    with read_record(path) as record:
        return record.summary()


@pytest.mark.parametrize(
    ("script", "unrecorded"),
    [
        ([0, (0, 500), 500, (500, 900), 900], 0),
        ([0, (0, 500), (600, 900), 900], 100),
        ([0, (0, 500), 900], 400),
        ([900], 900),
        ([(300, 900), 900], 300),
        ([0, 900, (0, 900), 900], 0),
        ([0, (0, 500), 600, (600, 700), 0, (800, 900), 150], 150),
    ],
    ids=["none", "middle", "end", "all", "late monitor", "status overtook", "node restarted"],
)
def test_a_summary_counts_the_samples_that_never_reached_the_record(path, script, unrecorded):
    summary, screen = summary_of(path, *script), io.StringIO()
    assert summary["nodes"][0]["unrecorded"] == unrecorded
    print_summary(summary, screen)
    assert (f"{unrecorded} samples never reached the record" in screen.getvalue()) == (
        unrecorded > 0
    )


def test_what_an_earlier_monitor_recorded_does_not_count_as_unrecorded(path):
    summary_of(path, 0, (0, 500), 500)
    assert summary_of(path, (600, 900), 900)["nodes"][0]["unrecorded"] == 100


def foreign_database(path):
    with closing(sqlite3.connect(path)) as db:
        db.executescript("PRAGMA journal_mode = WAL; CREATE TABLE sessions (id)")


@pytest.mark.parametrize("opener", [RecordWriter, read_record])
@pytest.mark.parametrize(
    "make",
    [foreign_database, lambda p: p.write_text("x"), lambda p: p.write_text("t,y\n0,1\n" * 500)],
)
def test_a_file_of_another_kind_is_refused_and_left_as_it_was(path, opener, make):
    make(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match="is not a record"), opener(path):
        pass
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


@pytest.mark.parametrize("opener", [RecordWriter, read_record])
@pytest.mark.parametrize("make", [os.mkdir, getattr(os, "mkfifo", os.mkdir)])
def test_what_is_no_file_is_refused(path, opener, make):
    make(path)
    with pytest.raises(InputError, match="is not a record"), opener(path):
        pass


@pytest.mark.parametrize("opener", [RecordWriter, read_record])
def test_a_later_format_asks_for_an_upgrade(path, opener):
    write(path, 10)
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 4")
    with pytest.raises(InputError, match=r"format 4.*upgrade"), opener(path):
        pass


@pytest.mark.parametrize(
    "damage", [lambda data: data[:300_000], lambda data: data.replace(b"TABLE", b"T\xffBLE")]
)
def test_a_damaged_record_is_refused_with_a_remedy(path, damage):
    write(path, 50_000)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match="copy it again"), read_record(path) as record:
        record.samples()


@pytest.mark.parametrize("name", [":memory:", "file:a?mode=ro", "50% #γ.db"])
def test_any_name_is_a_file_name(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    write(Path(name), 10)
    with read_record(name) as record:
        assert record.nodes == ["receiver"]
    assert [file.name for file in tmp_path.iterdir()] == [name]
