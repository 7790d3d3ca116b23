"""The candidates that need no fitting. Beyond the first and the last reading, they hold it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from chaoslink.arrays import Floats
from receiver.filling.candidate import Completion, FillCandidate

Curve = Callable[[Floats, Floats, Floats], Floats]
"""As `numpy.interp`: from the wanted places, the readings' places, and the readings."""


def _nearest(wanted: Floats, places: Floats, readings: Floats) -> Floats:
    return readings[np.searchsorted((places[1:] + places[:-1]) / 2, wanted)]


def _pchip(wanted: Floats, places: Floats, readings: Floats) -> Floats:
    from scipy.interpolate import PchipInterpolator  # slow to import, and a stream needs none

    return np.asarray(PchipInterpolator(places, readings)(wanted))


def _spline(wanted: Floats, places: Floats, readings: Floats) -> Floats:
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(places, readings)(wanted))


def _median(wanted: Floats, places: Floats, readings: Floats) -> Floats:
    return np.full(len(wanted), np.median(readings))


LINE, NEAREST = "straight line", "nearest reading"
CURVES: dict[str, Curve] = {
    LINE: np.interp,
    NEAREST: _nearest,
    "PCHIP": _pchip,
    "cubic spline": _spline,
    "median": _median,
}


def interpolate(table: Floats, curve: Curve = np.interp, times: Floats | None = None) -> Floats:
    """A channel with no reading becomes 0, which is its mean."""
    values = table.copy()
    places = np.arange(float(table.shape[1])) if times is None else times
    for channel in values:
        lost = np.isnan(channel)
        known, readings = places[~lost], channel[~lost]
        if len(readings) < 2:
            channel[lost] = readings.sum()
        elif len(readings) < len(channel):
            channel[lost] = curve(places[lost].clip(known[0], known[-1]), known, readings)
    return values


def by_curve(curve: Curve, table: Floats, times: Floats | None = None) -> Completion:
    return Completion(interpolate(table, curve, times), np.broadcast_to(np.inf, table.shape))


def interpolators(channel: int) -> list[FillCandidate]:
    methods = {name: partial(by_curve, curve) for name, curve in CURVES.items()}
    return [FillCandidate(name, [channel], method, method) for name, method in methods.items()]
