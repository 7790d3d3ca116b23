"""Arithmetic on states, which are tuples of floats."""

from chaoslink.arrays import Floats
from chaoslink.arrays import Vector as Vector
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.internals import compiled_as, fused_multiply_add, tuple_setitem

NEGLIGIBLE = 1e-150  # smaller values become zero, before slow subnormal numbers can arise


@compiled_as(lambda x, i, value: tuple_setitem(x, i, value))
def put(x: Vector, i: int, value: float) -> Vector:
    """x with one entry replaced."""
    return (*x[:i], value, *x[i + 1 :])


@compiled_as(lambda a, b, c: fused_multiply_add(a, b, c))
def multiply_add(a: float, b: float, c: float) -> float:
    """a b + c. Compiled, it is one instruction wherever the processor has one."""
    return a * b + c


@kernel
def add(x: Vector, factor: float, v: Vector) -> Vector:
    """x + factor v."""
    for i in range(len(v)):
        x = put(x, i, multiply_add(factor, v[i], x[i]))
    return x


@kernel
def scale(factor: float, v: Vector) -> Vector:
    for i in range(len(v)):
        v = put(v, i, factor * v[i])
    return v


@kernel
def norm(v: Vector, units: Floats) -> float:
    """The length of v, with each entry measured in a unit of its own."""
    total = 0.0
    for i in range(len(v)):
        total += (v[i] / units[i]) ** 2
    return float(total**0.5)


@kernel
def load(shape: Vector, values: Floats) -> Vector:
    """The leading values of an array, as a tuple as long as `shape`."""
    for i in range(len(shape)):
        shape = put(shape, i, values[i])
    return shape


@kernel
def store(x: Vector, values: Floats) -> None:
    for i in range(len(x)):
        values[i] = x[i]


@kernel
def flush(value: float) -> float:
    return 0.0 if abs(value) < NEGLIGIBLE else value


@kernel
def flush_all(v: Vector) -> Vector:
    for i in range(len(v)):
        v = put(v, i, flush(v[i]))
    return v
