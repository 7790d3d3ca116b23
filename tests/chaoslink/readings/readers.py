"""The same text through the two views: as a file, and as a live sensor."""

from math import nan
from pathlib import Path

from chaoslink.readings.sources.settings import SensorSettings
from chaoslink.readings.views.sensor import Sensor
from repeater import read_recording

CASES = Path(__file__).with_name("cases")


def live(lines, dt=0.01, decimal=None, at_once=1, **settings):
    """The samples, with late ones in their places, and the sensor that counted them."""
    core = Sensor(SensorSettings.parse({"sensor": "-", **settings}), dt, dt or 0.01, decimal)
    lines, segments = list(lines), []
    for start in range(0, len(lines), at_once):
        segments += core.take_all(lines[start : start + at_once], 0.0)
    segments += core.finish()
    samples = [y for missing, values in segments for y in [nan] * missing + values]
    for number, (_, values) in core.take_late():
        samples[number : number + len(values)] = values
    return samples, core


def recorded(folder, lines, column=None, **settings):
    (path := folder / "recording").write_text("".join(f"{line}\n" for line in lines), "utf-8")
    return read_recording(path, column, **settings)
