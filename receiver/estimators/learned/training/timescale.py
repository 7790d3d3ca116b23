"""How many samples an oscillation takes, from the signal's spectrum."""

import numpy as np

from chaoslink.arrays import Floats

SHORTEST_PERIOD = 4.0  # samples; also what white noise is given
_FEWEST_OSCILLATIONS = 6  # anything slower is a drift
_STEP = 0.025  # between the bands' centres, in the logarithm of frequency
_HALF_BAND = 6  # steps
_OCTAVE = 28  # steps
_CLEAR_PEAK = 2.0  # times the lowest density in the octave below, beyond what chance gives
_CHANCE = 3.0  # standard errors of the logarithm of a band's density
_LEAST_SHARE = 0.002  # of the variance, in a band that counts as a peak
# Peaks compete by density × frequency to this power. At 0 a slow modulation would beat the
# oscillation that carries it, and at 1 the harmonics of a pulse would beat its rate.
_TILT = 0.55
_RIVALS = 0.7  # share of the strength of any faster band, which a peak must reach


def find_period(y: Floats) -> float:
    """The strongest clear peak's period. With none, that of the band with the most variance."""
    longest = max(len(y) / _FEWEST_OSCILLATIONS, SHORTEST_PERIOD)
    size = 1 << (2 * len(y)).bit_length()
    known = np.flatnonzero(np.isfinite(y))
    bridged = np.interp(np.arange(len(y)), known, y[known])
    power = np.abs(np.fft.rfft(bridged - bridged.mean(), size)) ** 2
    bins = np.arange(len(power))
    centres = np.exp(np.arange(np.log(size / longest), np.log(size / 2), _STEP))
    low = np.floor(centres * np.exp(-_HALF_BAND * _STEP)).astype(np.int64)
    high = np.minimum(np.ceil(centres * np.exp(_HALF_BAND * _STEP)).astype(np.int64), bins[-1]) + 1
    sums = np.append(0.0, np.cumsum(power))
    density = (sums[high] - sums[low]) / (high - low)

    before = np.pad(density, (_OCTAVE, 0), "edge")
    trough = np.lib.stride_tricks.sliding_window_view(before, _OCTAVE + 1).min(axis=1)
    independent = (high - low) * len(y) / size
    clear = density > _CLEAR_PEAK * np.exp(_CHANCE / np.sqrt(independent)) * trough
    clear &= sums[high] - sums[low] > _LEAST_SHARE * sums[-1]
    strength = density * centres**_TILT
    clear &= strength > _RIVALS * np.maximum.accumulate(strength[::-1])[::-1]
    best = np.argmax(clear * strength if clear.any() else density * centres)
    band = slice(low[best], high[best])
    frequency = np.average(bins[band], weights=(power[band] / power.max()) ** 2 + 1e-300) / size
    return float(np.clip(1 / frequency, SHORTEST_PERIOD, longest))
