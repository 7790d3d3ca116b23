import errno
import os

import numpy as np
import pytest

from chaoslink.errors import InputError, RunError
from chaoslink.stream.protocol.telemetry import Trace
from receiver.streaming.csv_file import HEADER, CsvWriter
from receiver.streaming.node import OutputSettings


def trace(seq):
    values = np.array([1 / 3, np.nan])
    return Trace("node", "a", seq, seq * 0.1, 0.1, *[values] * 4, np.array([1, 2], np.uint8))


def test_a_full_disk_is_named_and_leaves_only_whole_rows(tmp_path, monkeypatch):
    rows = CsvWriter(path := tmp_path / "new" / "rows.csv")
    rows.add(trace(2), 2)
    write = os.write

    def write_a_little(descriptor, data):
        write(descriptor, data[:7])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(RunError, match="No space left"):
        patch.setattr(os, "write", write_a_little)
        rows.add(trace(4), 2)
    rows.close()
    third = repr(1 / 3)
    assert path.read_text() == f"{HEADER}2,0.2,{third},{third},{third},1\n3,0.3,nan,nan,nan,0\n"


def test_earlier_files_are_all_kept(tmp_path):
    for _ in range(3):
        CsvWriter(tmp_path / "rows.csv").close()
    assert {file.name for file in tmp_path.iterdir()} == {"rows.1.csv", "rows.2.csv", "rows.csv"}


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="choose another --out"):
        CsvWriter(tmp_path)


def test_chosen_columns_come_in_their_order(tmp_path):
    rows = CsvWriter(path := tmp_path / "rows.csv", ["source", "sigma", "state", "offset", "seq"])
    rows.add(trace(2)._replace(sigma=np.array([0.5, 2.0])), 2)
    rows.close()
    assert path.read_text().split() == [
        "source,sigma,state,offset,seq",
        "measured,0.5,locked,0.0,2",
        "predicted,2.0,holdover,0.0,3",
    ]


@pytest.mark.parametrize(
    ("values", "remedy"),
    [
        ({"out": "-", "columns": "seq,sigam"}, "did you mean sigma"),
        ({"out": "-", "columns": ","}, "choose from seq"),
        ({"out": "-", "columns": "t,t"}, "once"),
        ({"columns": "seq"}, "add --out"),
    ],
)
def test_bad_columns_are_refused(values, remedy):
    with pytest.raises(InputError, match=remedy):
        OutputSettings.parse(values)
