"""How fast small errors grow along an orbit, under the paper's equation (3):

    δẋ = [DF(x) − γ H ∇h(x)] δx

The coupling acts at every instant here. The receiver's own survey holds it between samples, as
the receiver does, and so depends on the sample interval.
"""

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.modules import CompiledSystem
from chaoslink.dynamics.jit.vectors import Vector, add, flush_all, norm, scale
from chaoslink.dynamics.stepping import runge_kutta, step_state
from repeater.lab.simd import Lanes, read, widely, write


@kernel
def _rate(system: CompiledSystem, given: tuple[Vector, Vector, float], v: Vector) -> Vector:
    x, p, gamma = given
    return system.tangent(x, p, v, -gamma * system.slope(x, p, v))


@kernel
def _step(
    system: CompiledSystem, x: Vector, p: Vector, step: float, lanes: Lanes, count: int
) -> Vector:
    """Move every lane's δx by the classic Runge–Kutta method, and return the next x."""
    x_next = step_state(system, x, p, 0.0, step)
    bend = add(system.field(x, p, 0.0), -1.0, system.field(x_next, p, 0.0))
    mean = scale(0.5, add(x, 1.0, system.nearest(x_next, x)))
    middle = add(mean, step / 8, bend)  # Hermite's cubic
    for j in range(widely(count)):
        v, gamma = read(x, lanes.delta, j), lanes.gamma[j]
        v = runge_kutta(
            system, _rate, (x, p, gamma), (middle, p, gamma), (x_next, p, gamma), v, step
        )
        write(system.across_jumps(x, x_next, p, v, step), lanes.delta, j)
    return x_next


@kernel
def grow(
    system: CompiledSystem, x: Vector, p: Vector, step: float, steps: int, rounds: int,
    units: Floats, records: Lanes, count: int, orthogonal: bool,
) -> Vector:  # fmt: skip
    """Follow `count` lanes for some rounds of `steps`, adding to `growth` the log of their growth.

    With `orthogonal`, each δx is kept at right angles to those before it (Gram and Schmidt), so
    that lane j gives exponent j of the spectrum.
    """
    lanes = records[0]
    for _ in range(rounds):
        for _ in range(steps):
            x = _step(system, x, p, step, lanes, count)
        x = flush_all(x)
        for j in range(count):
            v = read(x, lanes.delta, j)
            for earlier in range(j if orthogonal else 0):
                u, overlap = read(x, lanes.delta, earlier), 0.0
                for i in range(len(x)):
                    overlap += u[i] * v[i] / units[i] ** 2
                v = add(v, -overlap, u)
            length = norm(v, units)
            lanes.growth[j] += np.log(length)
            write(flush_all(scale(1 / length, v)), lanes.delta, j)
    return x
