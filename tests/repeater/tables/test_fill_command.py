"""Where `repeater fill` writes, what it reports, and what it refuses."""

import errno
import json
import os
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from repeater.cli.app import execute
from repeater.cli.main import COMMANDS
from repeater.tables import result

TRUTH = np.sin(np.arange(300) / 2)
LOST = [40, 41, 42, 100, 170, 171, 250]


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (f"{k},{x:+.4f},007,=a" for k, x in enumerate(TRUTH) if k not in LOST)
    Path("log.csv").write_text("\n".join(["seq,x,id,note", *rows]))
    return Path("log.csv")


def fill(flags):
    return execute(["fill", *flags.split()], COMMANDS)


def test_a_wave_is_filled_better_than_by_straight_lines_and_reported(log, capsys):
    assert fill("log.csv --out new/out.csv --plot out.png --json") == 0
    report, table = json.loads(capsys.readouterr().out), pd.read_csv("new/out.csv")
    lines = table.x.mask(table.filled > 0).interpolate()
    assert np.abs(table.x - TRUTH)[LOST].mean() < np.abs(lines - TRUTH)[LOST].mean() / 3
    assert np.flatnonzero(table.x_sigma).tolist() == LOST
    (channel,) = report["channels"]
    assert (report["rows"], report["added"], channel["filled"]) == (300, 7, 7)
    assert channel["error"] < channel["line_error"]
    assert imread("out.png").std() > 0


def test_json_lines_hold_the_same_table(log, straight_lines, capsys):
    assert fill("log.csv --out out.jsonl") == fill("log.csv --out out.csv") == 0
    rows = [json.loads(line) for line in Path("out.jsonl").read_text().splitlines()]
    assert rows[0] == {"seq": 0, "x": 0, "id": "007", "note": "=a", "x_sigma": 0, "filled": 0}
    assert rows[40]["note"] is None
    numbers = ["seq", "x", "x_sigma", "filled"]
    pd.testing.assert_frame_equal(pd.DataFrame(rows)[numbers], pd.read_csv("out.csv")[numbers])
    assert "wrote out.csv" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("log.csv --out log.csv", "is the input"),
        ("log.csv --out soft.png", "is the input"),
        ("log.csv --out hard.csv", "is the input"),
        ("log.csv --plot soft.png", "is the input"),
        ("log.csv --out a.png --plot a.png", "the same file"),
        ("log.csv --out .", "it is a folder"),
        ("log.csv --out log.csv/out.csv", "cannot write"),
        ("log.csv --plot a.txt", ".png"),
        ("log.csv --json", "give --out"),
        ("log.csv --max-gap soon", "a time such as 2h"),
        ("log.csv --max-gap 2h", "give --dt"),
        ("log.csv --field x,y", "no column called y"),
        ("log.csv --field x,note", "holds no numbers"),
        ("log.csv --series 8", "give --series 7"),
        ("log.csv --out loop", "cannot write"),
        ("absent.csv", "cannot be read"),
        ("log.csv --lookahead 3", "is for a live source"),
        ("log.csv --to mqtt://127.0.0.1:9/a", "is for a live source"),
        ("udp://127.0.0.1:9", "must be a file, serial://PORT, - or mqtt://"),
        ("serial://x?baud=fast", "its baud rate"),
        ("mqtt://127.0.0.1:9/a/#/b", "a + stands for one whole level"),
        ("mqtt://127.0.0.1:9/# --to mqtt://localhost:9/filled", "would read its own output"),
        ("mqtt://127.0.0.1:9/a --to mqtt://127.0.0.1:9/b/+", "without wildcards"),
        ("mqtt://127.0.0.1:9/a --to tcp://127.0.0.1:9", "--to must be - or mqtt://"),
        ("mqtt://127.0.0.1:9/a --to mqtt://127.0.0.1:9/b --out b.csv", "two outputs"),
        ("mqtt://127.0.0.1:9/a --state s --qos 0", "use QoS 1"),
        ("mqtt://127.0.0.1:9/a --state log.csv --to mqtt://127.0.0.1:9/b", "cannot keep the state"),
        ("- --plot a.png", "needs the whole table"),
        ("- --lookahead 1001", "1000"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(log, flags, cause, capsys):
    Path("soft.png").symlink_to(log)
    Path("hard.csv").hardlink_to(log)
    Path("loop").symlink_to("loop")
    before = log.read_bytes()
    assert fill(flags) == 2
    out, error = capsys.readouterr()
    assert not out and cause in error and error.count("\n") == 1
    assert log.read_bytes() == before and len(list(Path().iterdir())) == 4


@pytest.mark.parametrize(
    ("error", "status"), [(OSError(errno.ENOSPC, "No space left"), 1), (KeyboardInterrupt(), 130)]
)
def test_a_write_that_fails_leaves_the_earlier_file(
    log, straight_lines, monkeypatch, error, status
):
    def half(columns, count):
        yield "seq,x\n"
        raise error

    monkeypatch.setattr(result, "csv_lines", half)
    Path("out.csv").write_text("earlier")
    assert fill("log.csv --out out.csv") == status
    assert Path("out.csv").read_text() == "earlier" and len(list(Path().iterdir())) == 2


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_is_written_to_and_not_replaced(log, straight_lines):
    os.mkfifo(pipe := Path("pipe"))
    lines = []
    reader = threading.Thread(
        target=lambda: lines.extend(pipe.read_text().splitlines()), daemon=True
    )
    reader.start()
    assert fill("log.csv --out pipe") == 0
    reader.join()
    assert len(lines) == 301 and pipe.is_fifo()


def test_the_report_is_as_short_for_many_series_as_for_one(filled):
    lines = [f"{t},d{n},{t * n % 7}" for t in (0, 1, 2, 4, 5) for n in range(100)]
    assert len(filled(["t,device,x", *lines])) == 600
    assert len(filled.log.splitlines()) < 8 and "600 in 100 series" in filled.log
