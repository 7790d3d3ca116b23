"""The integration steps that every kernel shares. The drive is held constant over a step."""

from collections.abc import Callable
from typing import TypeVar

from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.modules import CompiledSystem
from chaoslink.dynamics.jit.vectors import Vector, add

Given = TypeVar("Given")


@kernel
def runge_kutta(
    system: CompiledSystem, rate: Callable[[CompiledSystem, Given, Vector], Vector], start: Given,
    middle: Given, end: Given, v: Vector, step: float,
) -> Vector:  # fmt: skip
    """One classic fourth-order step of v̇ = rate(system, given, v).

    `start`, `middle` and `end` are whatever else the rate depends on, at those points of the step.
    """
    k1 = rate(system, start, v)
    k2 = rate(system, middle, add(v, step / 2, k1))
    k3 = rate(system, middle, add(v, step / 2, k2))
    k4 = rate(system, end, add(v, step, k3))
    return add(add(add(add(v, step / 6, k1), step / 3, k2), step / 3, k3), step / 6, k4)


@kernel
def _driven(system: CompiledSystem, given: tuple[Vector, float], x: Vector) -> Vector:
    p, drive = given
    return system.field(x, p, drive)


@kernel
def step_state(system: CompiledSystem, x: Vector, p: Vector, drive: float, step: float) -> Vector:
    """ẋ = F(x) + H drive. Angles come out within ±π."""
    held = p, drive
    return system.nearest(runge_kutta(system, _driven, held, held, held, x, step), system.STATES)


@kernel
def step_tangent(
    system: CompiledSystem,
    x: Vector,
    x_next: Vector,
    p: Vector,
    v: Vector,
    drive: float,
    step: float,
) -> Vector:
    """v̇ = DF(x) v + H drive, along a step from x to x_next, by Heun's method. Second order."""
    k1 = system.tangent(x, p, v, drive)
    k2 = system.tangent(x_next, p, add(v, step, k1), drive)
    return system.across_jumps(x, x_next, p, add(add(v, step / 2, k1), step / 2, k2), step)


@kernel
def step_sensitivity(
    system: CompiledSystem, x: Vector, x_next: Vector, p: Vector, dp: Vector, v: Vector,
    drive: float, step: float,
) -> Vector:  # fmt: skip
    """As step_tangent, with the further term (∂F/∂p) dp by the trapezoid rule."""
    v = add(v, step / 2, system.field_change(x, p, dp))
    v = step_tangent(system, x, x_next, p, v, drive, step)
    return add(v, step / 2, system.field_change(x_next, p, dp))


@kernel
def coast(system: CompiledSystem, x: Vector, p: Vector, step: float, count: int) -> Vector:
    """Several steps with no drive."""
    for _ in range(count):
        x = step_state(system, x, p, 0.0, step)
    return x
