"""Forms that few files have, and that rest on rules of their own in the reader."""

import json
from datetime import datetime, timedelta
from math import nan

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from chaoslink.errors import InputError
from tests.chaoslink.readings.readers import live, recorded

K = np.arange(240)
Y = np.round(20 + 3 * np.sin(0.14 * K) + 0.001 * K, 4)
NOON = datetime(2024, 5, 6, 12)


def rows(form, heading=()):
    return [*heading, *(form(k, y) for k, y in enumerate(Y.tolist()))]


def after_noon(**span):
    return NOON + timedelta(**span)


def in_two_zones(k, y):
    hours = 1 + (k >= 100)
    return f"{after_noon(minutes=k, hours=hours):%Y-%m-%dT%H:%M:%S}+0{hours}:00,{y}"


# The lines, the keywords, and the interval.
FORMS = {
    "a clock of twelve hours": (
        rows(lambda k, y: f"{after_noon(minutes=k - 70):%m/%d/%Y %I:%M:%S %p},{y}", ["time,y"]),
        {},
        60,
    ),
    "minutes and seconds": (
        rows(lambda k, y: f"{after_noon(seconds=k / 2 - 50):%M:%S}.{k % 2 * 5},{y}", ["time,y"]),
        {},
        0.5,
    ),
    "a time zone that changes": (rows(in_two_zones, ["time,y"]), {}, 60),
    "a count before a colon": (rows(lambda k, y: f"{k}: {y} 7.5"), {"column": 2}, 1),
    "labels with units": (rows(lambda k, y: f"u=3.3 V i={y} A"), {"column": "i"}, None),
    "a unit that only the header gives": (
        rows(lambda k, y: f"{5 * k},{y}", ["# sample interval: 5 ms", "time,y"]),
        {},
        0.005,
    ),
    "a speed that only rises": (
        rows(lambda k, y: f"{y},{k * k / 100}", ["y,speed (m/s)"]),
        {},
        None,
    ),
    "a first channel that has no values": (rows(lambda k, y: f"NA,{y},7.5", ["a,y,c"]), {}, None),
    "a count of things above the rows": (rows(lambda k, y: f"{y}", ["3 sensors found"]), {}, None),
    "a counter beside the time": (
        rows(lambda k, y: f"{k / 4},{k + 900},{y}", ["time (s),frames sent,y"]),
        {},
        0.25,
    ),
    "a key that the first rows lack": (
        rows(lambda k, y: json.dumps({"y": y} | ({"t_ms": 10 * k} if k else {}))),
        {"column": "y", "timestamp": "none"},
        None,
    ),
    "row numbers with no name before a time": (
        rows(lambda k, y: f"{k + 1} {k / 4} {y}", ["time y"]),
        {"column": "y"},
        0.25,
    ),
    "a short heading with units between spaces": (
        rows(lambda k, y: f"{k} {y} 7.5", ["time (ms) y (V)"]),
        {"column": "y"},
        0.001,
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_file_gives_its_samples_and_its_interval(tmp_path, name):
    lines, keywords, dt = FORMS[name]
    recording = recorded(tmp_path, lines, **keywords)
    assert_array_equal(recording.samples, Y)
    assert recording.dt == (dt and pytest.approx(dt))


# The form of a row, a line that stands among the rows, and whether that was a reading.
AMONG_THE_ROWS = {
    "a modem's reply with a comma": ("{y}", "+CSQ: 21,0", False),
    "a title with a number": ("{y}", "--- 5 ---", False),
    "a labelled value in a table": ("{y},7.5,7.5", "rssi: 61", False),
    "a meter's overrange": ("{y}", "9.9E+37", True),
    "a word for no value in place of JSON": ('{{"y": {y}}}', "nan", True),
    "the end of an object": ('{{"y": {y}}}', 'y": 20.5}', True),
    "no value before a unit": ("{y} V", "nan V", True),
}


@pytest.mark.parametrize("name", AMONG_THE_ROWS)
def test_an_odd_line_is_skipped_or_counts_as_lost(tmp_path, name):
    form, line, was_a_reading = AMONG_THE_ROWS[name]
    lines = rows(lambda k, y: form.format(y=y))
    lines.insert(200, line)
    expected = np.insert(Y, 200, nan) if was_a_reading else Y
    assert_array_equal(recorded(tmp_path, lines, column=1).samples, expected)
    assert_array_equal(live(lines, field=1)[0], expected)


@pytest.mark.parametrize("sizes", [(8,), (5, 7, 6, 9, 4, 8)], ids=["even", "uneven"])
def test_a_lost_burst_is_a_gap_of_about_its_size(tmp_path, sizes):
    """Each burst is stamped when its last reading has been taken, 10 ms after the one before."""
    ends = np.cumsum(np.resize(sizes, 60))
    ends = ends[ends <= len(Y)]
    bursts = np.searchsorted(ends, K[: ends[-1]], "right")
    kept = np.flatnonzero(~np.isin(bursts, (20, 21)))
    lines = ["time (ms),y", *(f"{10 * ends[bursts[k]]},{Y[k]}" for k in kept)]
    recording = recorded(tmp_path, lines)
    is_lost = np.isnan(recording.samples)
    assert_array_equal(recording.samples[~is_lost], Y[kept])
    assert np.flatnonzero(is_lost)[0] == ends[19]
    assert is_lost.sum() == pytest.approx(ends[21] - ends[19], abs=max(sizes) - min(sizes))
    assert recording.dt == pytest.approx(0.01, rel=0.03)


def test_a_live_log_with_its_newest_row_first_is_held_to_its_end():
    lines = rows(lambda k, y: f"{after_noon(minutes=k)},{y}")[::-1]
    assert_array_equal(live(["time,y", *lines], None, at_once=50)[0], Y)


def test_a_series_is_refused_where_no_column_names_one(tmp_path):
    with pytest.raises(InputError, match="no column names a series; give that column with --by"):
        recorded(tmp_path, rows(lambda k, y: f"{k},{y}", ["seq,y"]), series="attic")


def test_a_name_that_fits_two_keys_is_refused(tmp_path):
    lines = rows(lambda k, y: json.dumps({"in": {"temp": y}, "out": {"temp": -y}}))
    with pytest.raises(InputError, match=r"give --column in\.temp or out\.temp"):
        recorded(tmp_path, lines, column="temp")


def test_a_line_of_control_codes_has_no_cells_and_is_skipped(tmp_path):
    lines = rows(lambda k, y: f"* {y} 7.5")
    assert_array_equal(recorded(tmp_path, [*lines, "\x1c\x1c"]).samples, Y)
