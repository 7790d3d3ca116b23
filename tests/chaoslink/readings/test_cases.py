"""Small files in the forms that people have reported, each with its right result."""

from math import nan

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from repeater import read_recording
from tests.chaoslink.readings.readers import CASES, live

SIX = [0.11, 0.27, 0.43, 0.58, 0.71, 0.82]
DASHED = [0.25, 1.216, 1.728, nan, 1.545, 0.752, -0.276, -1.057, -1.224]


def written(name, column, skip=1, separator=","):
    return np.genfromtxt(CASES / name, delimiter=separator, skip_header=skip, usecols=column)


def notices(recording):
    return "\n".join(recording.notices)


def test_another_channels_rows_do_not_set_the_grid():
    recording, swing = read_recording(CASES / "event-rows.csv"), written("event-rows.csv", 1)
    assert_array_equal(recording.samples, swing[~np.isnan(swing)])
    assert (len(recording.samples), recording.dt) == (120, 0.05)
    assert "lost" not in notices(recording)


def test_two_labels_are_two_sensors():
    path = CASES / "two-labels.txt"
    assert_array_equal(read_recording(path, "left").samples, SIX)
    assert_array_equal(read_recording(path, "right").samples, range(20, 26))
    assert_array_equal((first := read_recording(path)).samples, SIX)
    assert "left" in notices(first) and "right" in notices(first)


def test_an_uneven_x_value_is_the_time():
    recording = read_recording(CASES / "uneven-x.lvm")
    times, probe = written("uneven-x.lvm", (0, 1), 14, "\t").T
    grid = recording.dt * np.arange(len(recording.samples))
    assert_allclose(recording.samples, np.interp(grid, times, probe))
    assert grid[-1] > times[-1] - recording.dt and "resampled" in notices(recording)


@pytest.mark.parametrize("negative", ["({})", "{}-", "( {} )", "- {}"])
def test_negative_numbers_as_accounts_write_them(tmp_path, negative):
    text = (CASES / "bracket-negatives.csv").read_text()
    heading, *rows = [line.split(",") for line in text.splitlines()]
    values = [float(y.replace("(", "-").rstrip(")")) for _, y, _ in rows]
    cells = [negative.format(-y) if y < 0 else y for y in values]
    lines = [heading, *([t, y, z] for (t, _, z), y in zip(rows, cells, strict=True))]
    (tmp_path / "a.csv").write_text("".join("{},{},{}\n".format(*line) for line in lines))
    assert values[5] == -0.276
    assert_array_equal(read_recording(tmp_path / "a.csv").samples, values)


def test_silence_in_decibels_is_a_lost_sample():
    recording = read_recording(CASES / "decibel-zero.txt")
    assert_array_equal(recording.samples, written("decibel-zero.txt", 0, 3))
    assert (len(recording.samples), np.isnan(recording.samples).sum()) == (30, 2)
    assert recording.dt == 1 / 8000


def test_a_heading_may_leave_out_the_time():
    recording = read_recording(CASES / "short-heading.csv", "Push(kPa)")
    assert_array_equal(recording.samples, written("short-heading.csv", 2))
    assert (recording.samples[0], recording.dt) == (101.03, 0.1)
    assert "start at column 2" in notices(recording)


def test_a_second_clock_is_not_the_signal():
    recording = read_recording(CASES / "no-heading-two-clocks.csv")
    assert_array_equal(recording.samples, written("no-heading-two-clocks.csv", 2, 0))
    assert recording.dt == pytest.approx(0.01)
    assert "column 3 was read" in notices(recording) and "time is column 1" in notices(recording)


def test_a_dash_may_join_the_date_and_the_time():
    recording = read_recording(CASES / "dashed-stamp.txt")
    assert_array_equal(recording.samples, DASHED)
    assert recording.dt == 5


def test_nested_json_goes_by_its_path():
    recording = read_recording(CASES / "nested.jsonl", "adc.a0")
    assert (len(recording.samples), recording.dt, recording.samples[0]) == (12, 1, 525)


READINGS = [
    ("two-labels.txt", None, SIX),
    ("two-labels.txt", "right", range(20, 26)),
    ("boot-banner.txt", None, SIX),
    ("status-line.txt", None, SIX),
    ("bare-nan.jsonl", "volt", [*SIX[:4], nan, 0.82]),
    ("words.txt", None, [0.11, nan, nan, 0.58, 0.71]),
    ("batches.jsonl", "x", [round(y + k / 100, 2) for y in SIX[:4] for k in range(3)]),
    ("end-semicolon.txt", "2", [2050, 2075, 2110]),
    ("framed.txt", "3", range(20, 26)),
    ("prefixed.txt", "volt", SIX),
    ("tuples.txt", "1", SIX),
    ("spaced-labels.txt", "1", SIX),
    ("spaced-labels.txt", "Probe 2", range(20, 26)),
    ("short-heading.csv", "Push(kPa)", written("short-heading.csv", 2)),
    ("decibel-zero.txt", None, written("decibel-zero.txt", 0, 3)),
    ("nested.jsonl", "adc.a0", read_recording(CASES / "nested.jsonl").samples),
]


@pytest.mark.parametrize(("name", "field", "samples"), READINGS, ids=lambda x: str(x)[:20])
def test_a_case_reads_the_same_live_and_as_a_file(name, field, samples):
    assert_array_equal(live((CASES / name).read_text().splitlines(), field=field)[0], samples)
    assert_array_equal(read_recording(CASES / name, field).samples, samples)


def test_a_live_sensor_counts_what_it_skips_and_names_what_it_takes(caplog):
    _, core = live((CASES / "status-line.txt").read_text().splitlines())
    assert (core.readings, core.lost, core.skipped) == (6, 0, 1)
    live((CASES / "two-labels.txt").read_text().splitlines())
    assert "field left is read" in caplog.text and "right:20" in caplog.text


@pytest.mark.parametrize(
    ("name", "dt", "field"), [("dashed-stamp.txt", 5, "2"), ("event-rows.csv", 0.05, "Swing")]
)
def test_a_live_sensors_times_give_the_files_gaps(name, dt, field):
    samples, _ = live((CASES / name).read_text().splitlines(), dt, field=field, timestamp=1)
    assert_array_equal(samples, read_recording(CASES / name).samples)
