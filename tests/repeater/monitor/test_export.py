import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

from repeater.cli.app import execute
from repeater.cli.main import COMMANDS
from repeater.monitor.analysis.core import Monitor
from repeater.monitor.storage.writer import RecordWriter
from tests.repeater.monitor.made_up import change, status, trace, truth, write

EXACT = dict.fromkeys(("true", "received", "estimate", "gamma"), lambda cell: float(cell or "nan"))
READERS = {
    "csv": lambda path: pd.read_csv(path, converters=EXACT),
    "jsonl": lambda path: pd.DataFrame(map(json.loads, path.read_text().splitlines())),
    "npz": lambda path: pd.DataFrame(dict(np.load(path))),
}


def export(*arguments):
    return execute(["export", *map(str, arguments)], COMMANDS)


@pytest.fixture
def record(tmp_path):
    write(tmp_path / "run.db", 3000, nodes=("relay-1", "receiver"), block=1000)
    return tmp_path / "run.db"


@pytest.mark.parametrize("form", READERS)
def test_every_format_holds_the_samples_bit_for_bit(record, form):
    out = record.with_suffix(f".{form}")
    assert export(record, "--out", out) == 0
    rows = READERS[form](out)
    assert rows["node"].tolist() == ["relay-1"] * 3000 + ["receiver"] * 3000
    rows, traced = rows[3000:], trace(0, 3000)
    np.testing.assert_array_equal(rows["true"], truth(0, 3000).y)
    for name in ("received", "estimate", "gamma"):
        np.testing.assert_array_equal(rows[name], getattr(traced, name))
    assert rows["state"].tolist() == ["searching"] * 500 + ["locked"] * 2500


@pytest.mark.parametrize("form", READERS)
def test_the_other_tables_come_in_every_format(record, form):
    with RecordWriter(record) as writer:
        Monitor(sinks=[writer]).status(status(**change(300, law="kalman", gamma="-1")))
    tables = {}
    for table in ("summary", "events", "changes"):
        out = record.with_name(f"{table}.{form}")
        assert export(record, "--table", table, "--node", "receiver", "--out", out) == 0
        tables[table] = READERS[form](out)
    assert tables["summary"]["lost"].sum() == np.isnan(trace(0, 3000).received).sum()
    assert tables["events"]["kind"].tolist() == ["run", "lock", "change"]
    assert tables["changes"][["seq", "setting"]].values.tolist() == [[300, "law"], [300, "gamma"]]


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@x", " =x"])
def test_a_name_cannot_become_a_formula(tmp_path, capsys, name):
    write(tmp_path / "run.db", 10, nodes=(name,), run='=A1,"x')
    assert export(tmp_path / "run.db") == 0
    first = next(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert (first["node"], first["run"], first["seq"]) == (f"'{name}", "'=A1,\"x", "0")


def test_a_record_that_is_being_written_is_exported_as_it_stands(tmp_path, capsys):
    with RecordWriter(tmp_path / "run.db") as writer:
        monitor = Monitor(sinks=[writer])
        monitor.trace(trace(0, 100, estimate=np.full(100, np.inf)))
        monitor.flush()
        writer.commit(monitor)
        assert export(writer.path, "--format", "jsonl") == 0
    rows = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert (len(rows), rows[0]["true"], rows[0]["estimate"]) == (100, None, None)


def test_samples_that_have_left_the_window_are_mentioned(tmp_path, capsys):
    write(tmp_path / "run.db", 3000, block=1000, keep=1000)
    assert export(tmp_path / "run.db") == 0
    assert "last 1,000 of 3,000 samples" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "x.xlsx"], "choose from csv"),
        (["--table", "event"], "did you mean events"),
        (["--node", "reciever"], "did you mean receiver"),
        (["--table", "events", "--node", "reciever"], "did you mean receiver"),
        (["--out", "run.db", "--format", "csv"], "is the record itself"),
        (["--out", "run.db/x.csv"], "cannot write"),
        (["--out", "x.toml"], "does not hold a whole chain"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(
    record, capsys, monkeypatch, arguments, message
):
    monkeypatch.chdir(record.parent)
    assert export(record, *arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert list(record.parent.iterdir()) == [record]
