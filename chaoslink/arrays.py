"""Names for the array types that cross module boundaries, and a quick test of their values."""

from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Codes = NDArray[np.uint8]
Vector = tuple[float, ...]
"""A state or its parameters in a kernel: the compiler keeps a tuple in registers."""

NOT_GIVEN: Any = None
"""The default of a dataclass's array that `__post_init__` makes, to the length of the others."""


def stretches(flags: Flags) -> tuple[Integers, Integers]:
    """Where each run of set flags starts, and one past where it ends."""
    padded = np.concatenate(([False], flags, [False]))
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]


def all_finite(a: Floats, b: Floats) -> bool:
    """A quick test of two arrays of one length, for a fast path: any NaN or infinity spoils their
    dot product. It also fails for values so large that the product overflows."""
    return isfinite(a.dot(b))
