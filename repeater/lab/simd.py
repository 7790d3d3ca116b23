"""Lanes: many states side by side, laid out so that the compiler steps several at once.

All lanes are one record with an array for each variable. Every address in a loop over lanes is
then a fixed distance from one pointer, which proves to the compiler that no lane touches another.
"""

from typing import Any

import numba
import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.internals import prefer_wide_vectors
from chaoslink.dynamics.jit.vectors import Vector, put

WIDTH = 32  # lanes in a record: few enough to stay in the first-level cache
VECTOR = 8  # lanes are filled up to a multiple of this, so that none is left to scalar code
_LINE = 64  # bytes in a cache line

Lanes = Any


def make_lanes(states: int, vectors: tuple[str, ...], numbers: tuple[str, ...]) -> Lanes:
    """An array of one record of zeros, in which each of `vectors` has a row for every state."""
    layout = np.dtype(
        [(name, np.float64, (states, WIDTH)) for name in vectors]
        + [(name, np.float64, (WIDTH,)) for name in numbers],
        align=True,
    )
    space = np.zeros(layout.itemsize + _LINE, np.uint8)
    start = -space.ctypes.data % _LINE
    return space[start : start + layout.itemsize].view(layout)


widely = int if numba.config.DISABLE_JIT else prefer_wide_vectors
"""`range(widely(count))` lets the loops of a kernel use AVX-512, where the processor has it.

On Intel's processors the compiler would use half the width, which takes 1.7 times as long here.
"""


@kernel
def read(shape: Vector, rows: Floats, lane: int) -> Vector:
    for i in range(len(shape)):
        shape = put(shape, i, rows[i, lane])
    return shape


@kernel
def write(x: Vector, rows: Floats, lane: int) -> None:
    for i in range(len(x)):
        rows[i, lane] = x[i]
