"""One learned predictor: the signal's next knot, from the knots before it.

A knot is the mean of `stride` samples. With w the last `lags` knots, the newest first, the next is

    f(w) = bias + weights · w + Σₘ heightsₘ / (1 + |projection (w − analogueₘ)|²)

An analogue is a window that the signal once showed, and the sum is a kernel regression on them.
A linear predictor has none. Values are in standard deviations from the signal's mean.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from chaoslink.arrays import Floats

MAX_LAGS = 128
MAX_ANALOGUE_LAGS = 64
MAX_ANALOGUES = 640
MAX_COMPONENTS = 16
MAX_STRIDE = 1_000_000
AHEAD = 2  # knots on each side of a sample's own, through which it is interpolated
TAPS = 2 * AHEAD + 1
LEAST_VARIANCE = 1e-14  # of a knot's error; rounding in a filter's covariance is just below it


@dataclass(frozen=True)
class Recipe:
    """The choices from which a predictor is fitted."""

    stride: int  # samples in a knot
    lags: int  # knots in a window
    ridge: float = 0.0  # the penalty on the size of the fit, beside its mean square error
    memory: float = 0.0  # samples over which a knot's part in the distance falls by e; 0 if linear
    width: float = 1.0  # of the kernel, in standard deviations of all windows
    components: int = 0  # principal components of a window, in which distances are taken

    @property
    def linear(self) -> bool:
        return self.components == 0


@dataclass(frozen=True, eq=False)
class Predictor:
    recipe: Recipe
    weights: Floats
    bias: float
    knot_variance: float  # of what f misses
    sample_variance: float = 0.0  # of samples about the curve through the true knots
    projection: Floats = field(default_factory=lambda: np.empty((0, 0)))  # components × lags
    analogues: Floats = field(default_factory=lambda: np.empty((0, 0)))  # lags × analogues
    heights: Floats = field(default_factory=lambda: np.empty(0))


def last_value(step_variance: float) -> Predictor:
    """The next sample is the last one again."""
    return Predictor(Recipe(1, 1), np.ones(1), 0.0, max(step_variance, LEAST_VARIANCE))


@cache
def interpolation(stride: int) -> Floats:
    """Row i is the polynomial, in a sample's phase, that weighs the knot AHEAD − i after its own.

    The phase runs from −½ to ½ over a knot, and powers rise along a row. The curve is the quartic
    whose means over five knots are those knots.
    """
    powers = np.arange(TAPS)
    phases = (np.arange(stride) + 0.5) / stride - 0.5
    places = AHEAD - powers
    means = ((places[:, None, None] + phases[:, None]) ** powers).mean(axis=1)
    return np.linalg.inv(means).T


def between_knots(knots: Floats, stride: int) -> Floats:
    """The samples on the curve through these knots. The first and the last knot are repeated."""
    if stride == 1:
        return knots
    phases = (np.arange(stride) + 0.5) / stride - 0.5
    taps = interpolation(stride) @ phases ** np.arange(TAPS)[:, None]
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(knots, AHEAD, "edge"), TAPS)
    return (windows[:, ::-1] @ taps).ravel()
