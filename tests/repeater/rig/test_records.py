import pytest

from chaoslink.errors import InputError, RunError
from repeater import simulate
from repeater.monitor.storage.reader import read_record


def record(out, **settings):
    return simulate(out=out, **{"duration": 10} | settings).record


def samples(path):
    with read_record(path) as opened:
        return opened.summary()["nodes"][0]["samples"]


def test_runs_into_one_folder_get_a_record_each(tmp_path):
    assert len({record(f"{tmp_path}/new/") for _ in range(3)}) == 3


def test_a_record_is_replaced_only_on_request(tmp_path):
    path = record(tmp_path / "run.db")
    with pytest.raises(InputError, match=r"run\.db exists; .*--overwrite"):
        record(path, duration=20)
    assert samples(path) == 1000
    assert samples(record(path, duration=20, overwrite=True)) == 2000
    assert list(tmp_path.iterdir()) == [path]


def test_an_earlier_plot_is_not_drawn_over(tmp_path):
    (tmp_path / "run.png").write_text("mine")
    with pytest.raises(InputError, match=r"run\.png exists"):
        record(tmp_path / "run.db")


def test_a_file_that_is_no_record_is_never_replaced(tmp_path):
    (path := tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match="not a record"):
        record(path, overwrite=True)
    assert path.read_text() == "mine"


def test_a_refused_run_leaves_no_record_and_keeps_the_one_it_was_to_replace(tmp_path):
    path = record(tmp_path / "run.db")
    for out in (path, tmp_path / "other.db"):
        with pytest.raises(InputError, match="no parameter q"):
            record(out, identify="q", overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    assert samples(path) == 1000


def test_what_was_recorded_before_a_failure_is_kept(tmp_path):
    with pytest.raises(RunError, match="infinity"):
        record(tmp_path / "run.db", drift="a:100=2000%", duration=1000)
    assert samples(tmp_path / "run.db") >= 9000


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"cannot write .*file.run\.db"):
        record(tmp_path / "file" / "run.db")
