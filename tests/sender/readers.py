"""The same text through the two readers: as a file, and line by line as a live sensor."""

from math import nan
from pathlib import Path

from repeater import read_recording
from sender.live.core import Sensor
from sender.live.settings import SensorSettings

CASES = Path(__file__).with_name("cases")


def live(lines, dt=0.01, decimal=None, **settings):
    """The samples, and the sensor that counted them."""
    core = Sensor(SensorSettings.parse({"sensor": "-", **settings}), dt, dt, decimal)
    segments = [segment for line in lines for segment in core.take(line, 0.0)] + core.finish()
    return [y for missing, samples in segments for y in [nan] * missing + samples], core


def recorded(folder, lines, column=None, **settings):
    (path := folder / "recording").write_text("".join(f"{line}\n" for line in lines), "utf-8")
    return read_recording(path, column, **settings)
