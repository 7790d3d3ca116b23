"""Finds readings that are no part of the signal, before anything is learned from them."""

from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from chaoslink.arrays import Flags, Floats

_BLOCK = 1 << 20  # samples that are searched at a time, which bounds the memory
_BULK = 0.02, 0.98  # quantiles that spikes, if they are rarer than this, do not move
_WILD = 4.0  # widths of the bulk beyond it, where even a long run of readings is a fault
_NEIGHBOURS = 3  # on each side
_STANDS_OUT = 3.0  # times what most readings, and its own neighbours, stray from their median
_BEND = np.array([1, -4, 6, -4, 1]) / 6  # a reading less the cubic through its four neighbours
_LEAST_KINK = (
    0.25,
    6.0,
)  # widths of the bulk, and times the bend that nine readings in ten stay below
_KINK_TOLERANCE = 0.12  # of the kink, by which its neighbours' bends may differ from a lone spike's


def find_spikes(samples: Floats) -> Flags:
    """A spike stands alone, far from neighbours that agree. A sharp peak has flanks, and stays."""
    blocks = np.array_split(samples, max(ceil(len(samples) / _BLOCK), 1))
    return np.concatenate([_spikes_in(block) for block in blocks])


def _spikes_in(samples: Floats) -> Flags:
    spikes = np.zeros(len(samples), np.bool_)
    places = np.flatnonzero(np.isfinite(samples))
    if len(places) <= 2 * _NEIGHBOURS:
        return spikes
    readings = samples[places]
    low, high = np.quantile(readings, _BULK)
    room = _WILD * (high - low) or np.inf
    windows = sliding_window_view(np.pad(readings, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    ordered = np.sort(windows, axis=1)
    stray = np.abs(readings - ordered[:, _NEIGHBOURS])
    agreement = ordered[:, -3] - ordered[:, 2]
    usual = max(np.quantile(stray, 0.95), 0.02 * (high - low))
    flanks = np.abs(windows[:, [_NEIGHBOURS - 1, _NEIGHBOURS + 1]] - ordered[:, [_NEIGHBOURS]])
    alone = stray > _STANDS_OUT * np.maximum(np.maximum(agreement, flanks.min(axis=1)), usual)
    wild = (readings < low - room) | (readings > high + room)
    spikes[places] = alone | wild | _kinks(readings, high - low)
    return spikes


def _kinks(readings: Floats, width: float) -> Flags:
    """Spikes on a steep slope, where the neighbours do not agree but do lie on a smooth curve."""
    bend = np.convolve(np.pad(readings, 3, "reflect", reflect_type="odd"), _BEND, "valid")
    own, size = bend[1:-1], np.abs(bend[1:-1])
    least = max(_LEAST_KINK[0] * width, _LEAST_KINK[1] * np.quantile(size, 0.9))
    unlike = np.maximum(np.abs(bend[:-2] - _BEND[1] * own), np.abs(bend[2:] - _BEND[1] * own))
    kinks: Flags = (size > least) & (unlike < _KINK_TOLERANCE * size)
    return kinks
