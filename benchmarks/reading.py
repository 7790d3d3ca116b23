"""Reading a long CSV of six channels, against `pandas.read_csv` with its dates parsed.

    python -m benchmarks.reading [--rounds N] [--only table channel lossy growth]

In CPU time. `table` is all six channels with their times and places, and `channel` one of them as
evenly spaced samples. `lossy` is the table with a tenth of its rows missing, and `growth` sets the
table against one with a tenth of the rows.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.ratios import alternate, arguments, report
from chaoslink.readings.views.table import read_table
from repeater import read_recording

ROWS = 1_000_000


def written(path, rows, loss=0.0):
    random = np.random.default_rng(0)
    values = random.standard_normal((rows, 6)).cumsum(axis=0).round(4)
    times = pd.date_range("2024-01-01", periods=rows, freq="s", name="time")
    frame = pd.DataFrame(values, times, list("abcdef"))
    frame[random.random(rows) >= loss].to_csv(path)
    return path


def timed(read, *given, **keywords):
    def run():
        began = time.process_time()
        read(*given, **keywords)
        return time.process_time() - began

    return run


def main():
    options = arguments(__doc__, ["table", "channel", "lossy", "growth"], rounds=3)
    with tempfile.TemporaryDirectory() as scratch:
        whole = written(Path(scratch, "whole.csv"), ROWS)
        for name in options.only:
            path = written(Path(scratch, "lossy.csv"), ROWS, 0.1) if name == "lossy" else whole
            ours = (
                timed(read_recording, path, "f") if name == "channel" else timed(read_table, path)
            )
            theirs, goal = timed(pd.read_csv, path, parse_dates=["time"]), "8 or less"
            if name == "growth":
                theirs = timed(read_table, written(Path(scratch, "short.csv"), ROWS // 10))
                goal = "12 or less"
            report(name, alternate(ours, theirs, options.rounds), "s", goal)


if __name__ == "__main__":
    main()
