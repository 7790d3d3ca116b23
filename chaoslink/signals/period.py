"""How many samples an oscillation takes. A signal that is no sine wave has two answers.

`spectral_period` is the time after which it repeats: for a train of pulses, their spacing. A
learned model needs that, since its window must reach back to the last pulse. It ignores slow drift.

`correlation_periods` say how fast it moves: for a train of pulses, about their width. A fit needs
that to match the pace of a recording with that of its equations, and a plot to scale its time axis.

Neither can do the other's job. On an ECG the correlation periods are a tenth of a beat. Lorenz's
chaos has no clear line in its spectrum, and its spectral period differs threefold or more between
stretches on which the correlation periods differ by a third.
"""

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.signals.samples import interpolated

_SHORTEST_PERIOD = 4.0  # samples; also what white noise is given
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
_LEAST_STRENGTH = 0.7  # of that of any faster band, which a peak must reach

_LEVELS = 0.85, 0.5  # of the autocorrelation
_SMOOTH = 0.8  # lag 2 over lag 1; above it the covariance can be extrapolated to lag 0


def spectral_period(y: Floats) -> float:
    """The strongest clear peak's period. With none, that of the band with the most variance."""
    longest = max(len(y) / _FEWEST_OSCILLATIONS, _SHORTEST_PERIOD)
    size = 1 << (2 * len(y)).bit_length()
    bridged = interpolated(y)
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
    clear &= strength > _LEAST_STRENGTH * np.maximum.accumulate(strength[::-1])[::-1]
    best = np.argmax(clear * strength if clear.any() else density * centres)
    band = slice(low[best], high[best])
    frequency = np.average(bins[band], weights=(power[band] / power.max()) ** 2 + 1e-300) / size
    return float(np.clip(1 / frequency, _SHORTEST_PERIOD, longest))


def correlation_periods(samples: Floats) -> tuple[float, ...]:
    """The periods of two sine waves whose autocorrelations fall as fast as this one, to _LEVELS.

    The first goes by the signal's quick motion, and the second by its slow swings too.
    """
    seen = np.isfinite(samples)
    centred = np.where(seen, samples - samples[seen].mean(), 0.0)

    def correlate(values: Floats) -> Floats:
        spectrum = np.fft.rfft(values, 2 * len(values))
        return np.fft.irfft(np.abs(spectrum) ** 2)[: len(values) // 2]

    pairs = correlate(seen.astype(np.float64))
    lags = np.flatnonzero(pairs > 0.5)
    covariance = correlate(centred)[lags] / pairs[lags]
    if len(lags) > 2 and covariance[2] > _SMOOTH * covariance[1] > 0:
        covariance[0] = covariance[1] + (covariance[1] - covariance[2]) / 3  # without white noise
    angles = np.arccos(np.clip(covariance / (covariance[0] or 1), -1, 1))
    found = []
    for angle in np.arccos(_LEVELS):
        after = int(np.argmax(angles > angle)) or len(lags) - 1
        lag = np.interp(angle, angles[after - 1 : after + 1], lags[after - 1 : after + 1])
        found.append(float(2 * np.pi * lag / angle))
    return tuple(found)
