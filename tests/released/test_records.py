"""A released record opens whole, and reading it changes no byte."""

import shutil

import pytest

from repeater import read_record
from repeater.cli.app import execute
from repeater.cli.main import COMMANDS
from tests.system.processes import ROOT

FORMAT_1 = ROOT / "tests" / "repeater" / "monitor" / "format-1.db"
RELEASED_COLUMNS = {
    "samples": "node,run,seq,t,true,received,estimate,gamma,gain,state",
    "summary": "node,run,seq,t,samples,lost,error,error_max,residual,gamma,gain,locked,holdover",
    "events": "node,run,t,kind,text",
    "changes": "node,run,seq,t,setting,value",
}


@pytest.fixture
def record(tmp_path):
    path = tmp_path / "old" / "run.db"
    path.parent.mkdir()
    shutil.copy(FORMAT_1, path)
    yield path
    assert path.read_bytes() == FORMAT_1.read_bytes()
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.slow
def test_reading_and_reporting_leave_it_as_it_was(record, tmp_path):
    with read_record(record) as opened:
        assert opened.summary()["nodes"] and len(opened.samples()["estimate"])
    assert execute(["report", str(record), "--out", str(tmp_path / "run.html")], COMMANDS) == 0


@pytest.mark.slow
@pytest.mark.parametrize("table", RELEASED_COLUMNS)
@pytest.mark.parametrize("released", ["4e25437"], indirect=True)  # which wrote the record
def test_an_export_is_byte_for_byte_the_released_one(record, processes, released, table):
    today, then = (
        processes.run("export", record, "--table", table, env=env) for env in (None, released)
    )
    assert today.stdout.startswith(RELEASED_COLUMNS[table] + "\n"), today
    assert today.stdout == then.stdout
