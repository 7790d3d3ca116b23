"""From samples as they came to readings that can be learned from."""

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.stream.protocol.limits import MAX_VALUE
from receiver.estimators.learned.model import Scales
from receiver.estimators.learned.training.spikes import find_spikes
from receiver.estimators.learned.training.timescale import find_period

FEWEST_READINGS = 32
_LONGEST_GAP = 0.1, 64  # share of the readings, and samples if that is more; the rest is cut out


def readings_of(samples: Floats) -> Floats:
    """From the first reading to the last, with NaN for spikes, and with long outages shortened."""
    samples = np.where(np.abs(samples) <= MAX_VALUE, samples, np.nan)
    samples[find_spikes(samples)] = np.nan
    arrived = np.flatnonzero(np.isfinite(samples))
    if not len(arrived):
        return samples[:0]
    longest = max(round(_LONGEST_GAP[0] * len(arrived)), _LONGEST_GAP[1])
    places = np.append(0, np.cumsum(np.minimum(np.diff(arrived), longest + 1)))
    readings = np.full(places[-1] + 1, np.nan)
    readings[places] = samples[arrived]
    return readings


def varies(readings: Floats) -> bool:
    """Whether they differ by more than rounding."""
    return bool(np.nanstd(readings) > max(1e-13 * np.nanmax(np.abs(readings)), 1e-140))


def can_learn(readings: Floats) -> bool:
    return np.isfinite(readings).sum() >= FEWEST_READINGS and varies(readings)


def scales_of(readings: Floats) -> Scales:
    mean, deviation = float(np.nanmean(readings)), float(np.nanstd(readings))
    y = (readings - mean) / deviation
    low, high, count = float(np.nanmin(y)), float(np.nanmax(y)), int(np.isfinite(y).sum())
    return Scales(mean, deviation, find_period(y), low, high, count)
