"""These tests are about the table, so most fill it with straight lines, which they can foresee."""

import csv
import io

import numpy as np
import pytest

from receiver.filling.table import FilledTable, FillScore
from repeater.cli.app import execute
from repeater.cli.main import COMMANDS
from repeater.tables import gaps

_USELESS_FROM = 30  # rows of a gap


def _straight_lines(values, times=None, report=None):
    times = np.arange(len(values)) if times is None else times
    filled, too_long = values.copy(), np.zeros(values.shape, bool)
    for channel, long in zip(filled.T, too_long.T, strict=True):
        lost = np.isnan(channel)
        if not lost.all():
            channel[lost] = np.interp(times[lost], times[~lost], channel[~lost])
            gap = np.cumsum(~lost)
            long[lost] = np.bincount(gap, lost)[gap][lost] >= _USELESS_FROM
    sigma = np.where(np.isnan(filled), np.nan, 1.5e-9 * np.isnan(values))
    return FilledTable(filled, sigma, too_long, [FillScore(1, 2, 0.9, "lines")] * values.shape[1])


@pytest.fixture
def straight_lines(monkeypatch):
    monkeypatch.setattr(gaps, "fill_gaps", _straight_lines)


@pytest.fixture
def filled(tmp_path, capsys, straight_lines):
    """Runs the command on a file of these lines, and gives the rows that it prints."""

    def run(lines, *flags):
        (path := tmp_path / "log.csv").write_text("\n".join(lines) + "\n", "utf-8")
        status = execute(["fill", str(path), *flags], COMMANDS)
        out, run.log = capsys.readouterr()
        assert status == 0, run.log
        return list(csv.DictReader(io.StringIO(out)))

    return run
