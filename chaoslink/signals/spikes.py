"""Finds the spikes in a recording, with the readings on both sides of each to compare it with.

It needs no model. A running estimator has one but no later readings, and so judges its own errors.

Each of the three rules finds spikes that the others miss: the range a long run of them, the median
a pair, and the curve a small one on a slope.
"""

from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from chaoslink.arrays import Flags, Floats

_BLOCK = 1 << 20  # samples that are searched at a time, which bounds the memory
_USUAL_RANGE = 0.02, 0.98  # quantiles; spikes that are rarer than this do not move them
_FAR_OUTSIDE = 4.0  # widths of the usual range
_NEIGHBOURS = 3  # on each side
_HAMPEL_THRESHOLD = 3.0
_CUBIC_RESIDUAL = np.array([1, -4, 6, -4, 1]) / 6  # a reading less the cubic through its neighbours
_LEAST_RESIDUAL = 0.25  # widths of the usual range
_RESIDUAL_THRESHOLD = 6.0  # times the residual that nine readings in ten stay below
_PATTERN_TOLERANCE = 0.12  # of the spike's own residual


def without_spikes(samples: Floats) -> Floats:
    """With NaN for each. A sharp peak stays, since the readings beside it rise towards it."""
    blocks = np.array_split(samples, max(ceil(len(samples) / _BLOCK), 1))
    return np.where(np.concatenate([_spikes_in(block) for block in blocks]), np.nan, samples)


def _spikes_in(samples: Floats) -> Flags:
    spikes = np.zeros(len(samples), np.bool_)
    places = np.flatnonzero(np.isfinite(samples))
    if len(places) <= 2 * _NEIGHBOURS:
        return spikes
    readings = samples[places]
    low, high = np.quantile(readings, _USUAL_RANGE)
    width = high - low
    room = _FAR_OUTSIDE * width or np.inf
    far_outside = (readings < low - room) | (readings > high + room)  # also finds long runs of them
    spikes[places] = (
        far_outside | _off_the_median(readings, width) | _off_the_curve(readings, width)
    )
    return spikes


def _off_the_median(readings: Floats, width: float) -> Flags:
    """A Hampel filter: far from the median of neighbours that are close to each other."""
    windows = sliding_window_view(np.pad(readings, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    ordered = np.sort(windows, axis=1)
    deviations = np.abs(windows[:, _NEIGHBOURS - 1 : _NEIGHBOURS + 2] - ordered[:, [_NEIGHBOURS]])
    before, own, after = deviations.T
    local_spread = ordered[:, -3] - ordered[:, 2]
    usual = max(np.quantile(own, 0.95), 0.02 * width)
    scale = np.maximum(np.maximum(local_spread, np.minimum(before, after)), usual)
    found: Flags = own > _HAMPEL_THRESHOLD * scale
    return found


def _off_the_curve(readings: Floats, width: float) -> Flags:
    """For a steep slope, where the neighbours are far apart but lie on a smooth curve.

    A lone spike leaves a known pattern in the residuals of the readings before and after it.
    """
    padded = np.pad(readings, 3, "reflect", reflect_type="odd")
    residuals = np.convolve(padded, _CUBIC_RESIDUAL, "valid")
    before, own, after = residuals[:-2], residuals[1:-1], residuals[2:]
    size, expected = np.abs(own), _CUBIC_RESIDUAL[1] * own
    least = max(_LEAST_RESIDUAL * width, _RESIDUAL_THRESHOLD * np.quantile(size, 0.9))
    misfit = np.maximum(np.abs(before - expected), np.abs(after - expected))
    found: Flags = (size > least) & (misfit < _PATTERN_TOLERANCE * size)
    return found
