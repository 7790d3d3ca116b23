"""The scales of a recording, measured in ways that noise and lost samples do not bias."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from chaoslink.arrays import Floats

_LEVELS = (0.85, 0.5)
"""Of the autocorrelation: its fall to each times the quick and the slow motion."""
_SMOOTH = 0.8  # lag 2 over lag 1; above it the covariance can be extrapolated to lag 0


def periods(samples: Floats) -> tuple[float, ...]:
    """In samples, the periods of the sine waves whose autocorrelations fall as fast as this one.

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


def wrapped(values: Floats, turn: float) -> Floats:
    with np.errstate(invalid="ignore"):
        return values - turn * np.rint(values / turn) if turn else values


def averaged(samples: Floats, count: int, turn: float = 0.0) -> Floats:
    """The mean of every `count` samples, lost only where all of them are."""
    blocks = samples[: len(samples) // count * count].reshape(-1, count)
    if turn:
        anchors = np.fmax.reduce(blocks, axis=1)
        around = wrapped(blocks - anchors[:, None], turn).ravel()
        return wrapped(anchors + averaged(around, count), turn)
    seen = np.isfinite(blocks).sum(axis=1)
    return np.where(seen > 0, np.nansum(blocks, axis=1) / np.maximum(seen, 1), np.nan)


@dataclass(frozen=True, eq=False)
class Signal:
    samples: Floats
    dt: float
    mean: float
    deviation: float
    periods: tuple[float, ...]
    turn: float = 0.0  # by which it wraps, if it is an angle

    @classmethod
    def of(cls, samples: Floats, dt: float, turn: float = 0.0) -> Self:
        mean, deviation = float(np.nanmean(samples)), float(np.nanstd(samples))
        return cls(samples, dt, mean, deviation, periods(samples), turn)

    def head(self, count: int) -> Self:
        """The start of the signal, with the scales of the whole."""
        return replace(self, samples=self.samples[:count])

    def scaled(self, differences: Floats) -> Floats:
        """In standard deviations, and for an angle the short way round."""
        return wrapped(differences, self.turn) / self.deviation
