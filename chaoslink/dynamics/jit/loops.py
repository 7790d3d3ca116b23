"""Two loops over long arrays, in a form that the compiler vectorizes."""

from typing import cast

from numba.extending import register_jitable

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.internals import OPTIONS, Function


def routine(function: Function) -> Function:
    """As `kernel`, but sums may be reordered, and the function is compiled once, not inlined."""
    return cast(Function, register_jitable(fastmath={"reassoc", "contract"}, **OPTIONS)(function))


@routine
def dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@routine
def add_scaled(target: Floats, factor: float, source: Floats, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]
