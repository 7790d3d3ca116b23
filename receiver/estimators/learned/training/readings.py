"""From samples as they came to readings that can be learned from."""

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.signals.period import spectral_period
from chaoslink.signals.samples import varies
from chaoslink.signals.spikes import without_spikes
from chaoslink.stream.protocol.limits import MAX_VALUE
from receiver.estimators.learned.model import Scales

FEWEST_READINGS = 32
_LONGEST_GAP = 0.1, 64  # share of the readings, and samples if that is more; the rest is cut out


def readings_of(samples: Floats) -> Floats:
    """From the first reading to the last, with NaN for spikes, and with long outages shortened."""
    samples = without_spikes(np.where(np.abs(samples) <= MAX_VALUE, samples, np.nan))
    arrived = np.flatnonzero(np.isfinite(samples))
    if not len(arrived):
        return samples[:0]
    longest = max(round(_LONGEST_GAP[0] * len(arrived)), _LONGEST_GAP[1])
    places = np.append(0, np.cumsum(np.minimum(np.diff(arrived), longest + 1)))
    readings = np.full(places[-1] + 1, np.nan)
    readings[places] = samples[arrived]
    return readings


def can_learn(readings: Floats) -> bool:
    return np.isfinite(readings).sum() >= FEWEST_READINGS and varies(readings)


def scales_of(readings: Floats) -> Scales:
    mean, deviation = float(np.nanmean(readings)), float(np.nanstd(readings))
    y = (readings - mean) / deviation
    low, high, count = float(np.nanmin(y)), float(np.nanmax(y)), int(np.isfinite(y).sum())
    return Scales(mean, deviation, spectral_period(y), low, high, count)
