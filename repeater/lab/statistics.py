"""The statistics that the lab reports. Every interval is one of 95% confidence."""

from collections.abc import Sequence
from math import nan, sqrt
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Flags, Floats

_UPPER_TAIL = 0.975  # the quantile that ends a two-sided 95% interval
_HUGE = 1e300  # stands in for infinity, between which and a number nothing can be interpolated


class Proportion(NamedTuple):
    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{_percent(self.value)}% ({_percent(self.low)} to {_percent(self.high)})"


def _percent(share: float) -> str:
    return f"{100 * share:.1f}".removesuffix(".0")


def share(outcomes: Flags) -> Proportion:
    """The share that is true, with Wilson's interval, which is valid even at 0% and 100%."""
    runs, hits = len(outcomes), int(outcomes.sum())
    z = NormalDist().inv_cdf(_UPPER_TAIL)
    centre = (hits + z * z / 2) / (runs + z * z)
    half = z * sqrt(hits * (runs - hits) / runs + z * z / 4) / (runs + z * z)
    return Proportion(
        hits / runs, centre - half if hits else 0.0, centre + half if hits < runs else 1.0
    )


def quantiles(values: Floats, levels: Sequence[float]) -> list[float]:
    """Infinite values count, as the worst. NaN is left out, and is the answer if all are."""
    known = np.clip(values[~np.isnan(values)], -_HUGE, _HUGE)
    if not len(known):
        return [nan] * len(levels)
    found = np.quantile(known, levels)
    return [
        float(value * np.inf if abs(value) > 1e-6 * _HUGE else value) for value in found.tolist()
    ]


def median(values: Floats) -> float:
    return quantiles(values, [0.5])[0]


def mean_and_margin(rows: Floats) -> tuple[Floats, Floats]:
    """The mean of independent rows, and half the width of its interval by Student's t."""
    from scipy.special import stdtrit

    error = rows.std(axis=0, ddof=1) / sqrt(len(rows))
    return rows.mean(axis=0), stdtrit(len(rows) - 1, _UPPER_TAIL) * error
