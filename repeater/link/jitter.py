"""The distributions of jitter, as quantile functions with a mean of 0.

As in tc-netem, uniform jitter lies between −1 and 1, and the others have a standard deviation of 1.
"""

from collections.abc import Callable
from math import sqrt
from statistics import NormalDist

import numpy as np

from chaoslink.arrays import Floats

_TAIL = 3  # the shape of the Pareto distribution: heavy, yet with a variance
_LEAST_SHARE = 1e-17  # below any draw but 0, whose normal quantile is infinite


def _uniform(share: Floats) -> Floats:
    return 2 * share - 1


def _normal(share: Floats) -> Floats:
    # The standard library's quantile spares every link node the import of SciPy.
    return np.array(list(map(NormalDist().inv_cdf, np.maximum(share, _LEAST_SHARE).tolist())))


def _exponential(share: Floats) -> Floats:
    return -np.log1p(-share) - 1


def _pareto(share: Floats) -> Floats:
    mean = _TAIL / (_TAIL - 1)
    deviation = sqrt(_TAIL / (_TAIL - 2)) / (_TAIL - 1)
    return ((1 - share) ** (-1 / _TAIL) - mean) / deviation


SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "uniform": _uniform,
    "normal": _normal,
    "exponential": _exponential,
    "pareto": _pareto,
}
