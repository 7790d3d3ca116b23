"""Measured files, against a reading with the standard library alone."""

import csv
from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from repeater import read_recording
from tests.chaoslink.readings.readers import live
from tests.needs import shared_file

pytestmark = pytest.mark.slow

# The line of the names, that of the first row, the interval, the time of a row, and channels.
TABLES = {
    "transformer.csv": (0, 1, 3600, lambda row: datetime.fromisoformat(row[0]), ["HUFL", "OT"]),
    "office.txt": (0, 1, 60, lambda row: datetime.fromisoformat(row[1]), ["Temperature", "CO2"]),
    "buoy.txt": (0, 2, 600, lambda row: datetime(*map(int, row[:5])), ["WDIR", "PRES", "WVHT"]),
    "station.txt": (
        1, 4, 600, lambda row: datetime.fromisoformat(row[0]),
        ["Pressure_L", "WindSpeed_S_L", "TemperatureRadSensor"],
    ),
    "gait.csv": (0, 1, None, None, ["Gyroscope Y (deg/s)", "Magnetometer Z (G)"]),
    "eeg.csv": (0, 1, None, None, ["ch1", "ch8"]),
}  # fmt: skip


@pytest.mark.parametrize("name", TABLES)
def test_a_table_reads_as_its_source_describes_it(name):
    heading, first, dt, time_of, channels = TABLES[name]
    lines = (path := shared_file(f"tables/{name}")).read_text().splitlines()
    rows = list(map(str.split, lines) if name == "buoy.txt" else csv.reader(lines))
    names, rows = rows[heading], rows[first:]
    places = np.arange(len(rows))
    if time_of:
        start = min(map(time_of, rows))
        places = [round((time_of(row) - start).total_seconds() / dt) for row in rows]
    for channel in channels:
        cells = [row[names.index(channel) - len(names)] for row in rows]
        expected = np.full(max(places) + 1, np.nan)
        expected[places] = [np.nan if cell in ("MM", "7999") else float(cell) for cell in cells]
        recording = read_recording(path, channel)
        assert_array_equal(recording.samples, expected, channel)
        assert recording.dt == dt
    assert_array_equal(live(lines, None, at_once=500, field=channel)[0], expected)


@pytest.mark.parametrize(
    "name",
    [
        *(f"sensors/{name}.txt" for name in ("shinriki-circuit", "electrochemical", "tide", "ecg")),
        *(f"sensors/{name}.txt" for name in ("double-pendulum", "pulse", "bearing")),
        *(f"traces/{name}.txt" for name in ("sigfox", "wifi", "lte")),
        "recordings/laser-santa-fe.txt", "tables/shinriki.txt",
    ],
)  # fmt: skip
def test_bare_numbers_read_as_numpy_reads_them(name):
    for place, column in enumerate(np.loadtxt(shared_file(name), ndmin=2).T, 1):
        assert_array_equal(read_recording(shared_file(name), place).samples, column)


@pytest.mark.parametrize(
    ("name", "header", "column"),
    [
        ("recordings/jerk-100k.csv", 12, 3), ("recordings/jerk-80k.csv", 12, 3),
        ("instruments/tektronix.csv", 0, 5), ("instruments/keysight.csv", 2, 2),
    ],
)  # fmt: skip
def test_an_instruments_every_sample_is_the_one_in_its_file(name, header, column):
    rows = list(csv.reader(shared_file(name).read_text().splitlines()))[header:]
    expected = [float(row[column - 1]) for row in rows if row]
    assert_array_equal(read_recording(shared_file(name), column).samples, expected)
