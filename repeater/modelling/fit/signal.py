"""A recording with its scales, as the fit works on it. It may be of an angle, which wraps."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.signals.period import correlation_periods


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
class RecordedSignal:
    samples: Floats
    dt: float
    mean: float
    deviation: float
    periods: tuple[float, ...]
    turn: float = 0.0  # by which it wraps, if it is an angle

    @classmethod
    def of(cls, samples: Floats, dt: float, turn: float = 0.0) -> Self:
        mean, deviation = float(np.nanmean(samples)), float(np.nanstd(samples))
        return cls(samples, dt, mean, deviation, correlation_periods(samples), turn)

    def head(self, count: int) -> Self:
        """The start of the signal, with the scales of the whole."""
        return replace(self, samples=self.samples[:count])

    def scaled(self, differences: Floats) -> Floats:
        """In standard deviations, and for an angle the short way round."""
        return wrapped(differences, self.turn) / self.deviation
