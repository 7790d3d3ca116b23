"""Kernels that follow a system on its own, with no signal coming in."""

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.modules import CompiledSystem
from chaoslink.dynamics.jit.vectors import Vector, add, load, norm, put, scale, store
from chaoslink.dynamics.stepping import coast, step_state, step_tangent

_RENORMALIZED_EVERY = 16  # samples: δx cannot overflow in so few
# The step control of `explore`, the usual one for a method of fourth order
_FIRST_STEP, _LONGEST_STEP = 1e-9, 1e12  # model time; it finds any scale between them
_SAFETY, _LEAST_CHANGE = 0.8, 0.2  # factors on the next step
_LEAST_ERROR = 1e-3  # of the tolerance, which keeps a step from growing more than threefold
_TRIES = 20  # for each step that is asked for, before the orbit counts as ended


@kernel
def orbit(
    system: CompiledSystem,
    x: Vector,
    p: Vector,
    step: float,
    substeps: int,
    states: Floats,
    outputs: Floats,
) -> Vector:
    """Fill `outputs` with h every `substeps` steps, and as many rows of `states` as there are.

    Returns the state that follows the last output.
    """
    for k in range(len(outputs)):
        outputs[k] = system.output(x, p)
        if k < len(states):
            store(x, states[k])
        x = coast(system, x, p, step, substeps)
    return x


@kernel
def explore(
    system: CompiledSystem, x: Vector, p: Vector, tolerance: float, size: Floats, steps: Floats,
    states: Floats, outputs: Floats,
) -> int:  # fmt: skip
    """Follow an orbit whose scales are unknown, choosing each step by comparing it with two halves.

    `size` grows to the largest magnitude of each state. Returns the number of rows filled, which
    falls short if the orbit ends.
    """
    step, k = _FIRST_STEP, 0
    for _ in range(_TRIES * len(steps)):
        whole, halves = coast(system, x, p, step, 1), coast(system, x, p, step / 2, 2)
        whole, error = system.nearest(whole, halves), 0.0
        for i in range(len(x)):
            error += abs(whole[i] - halves[i]) / (max(size[i], abs(halves[i])) * tolerance)
        if error <= 1:
            x = halves
            steps[k], outputs[k] = step, system.output(x, p)
            store(x, states[k])
            for i in range(len(x)):
                size[i] = max(size[i], abs(x[i]))
            k += 1
            if k == len(steps):
                break
        change = _SAFETY * (error + _LEAST_ERROR) ** -0.2
        step = min(step * (change if change > _LEAST_CHANGE else _LEAST_CHANGE), _LONGEST_STEP)
    return k


@kernel
def conditional_exponents(
    system: CompiledSystem, x: Vector, p: Vector, step: float, substeps: int, samples: int,
    gammas: Floats, units: Floats, vectors: Floats, drives: Floats, exponents: Floats,
) -> None:  # fmt: skip
    """The largest exponent of δẋ = DF δx − γ H ∇h·δx for each γ, the error held between samples.

    `vectors` holds a starting δx for each γ, `drives` is scratch space, `exponents` starts at 0.
    """
    for k in range(samples):
        for j in range(len(gammas)):
            v = load(x, vectors[j])
            if k % _RENORMALIZED_EVERY == 0 or k == samples - 1:
                length = norm(v, units) + 1e-300
                exponents[j] += np.log(length) / (samples * substeps * step) if k else 0.0
                v = scale(1 / length, v)
                store(v, vectors[j])
            drives[j] = -gammas[j] * system.slope(x, p, v)
        for _ in range(substeps):
            x_next = step_state(system, x, p, 0.0, step)
            for j in range(len(gammas)):
                v = step_tangent(system, x, x_next, p, load(x, vectors[j]), drives[j], step)
                store(v, vectors[j])
            x = x_next


@kernel
def linearize(
    system: CompiledSystem, x: Vector, p: Vector, step: float, substeps: int, states: Floats,
    slopes: Floats, transitions: Floats, responses: Floats,
) -> None:  # fmt: skip
    """At each sample of an orbit: x and ∇h; and, in row j of a matrix each, what a unit of δxⱼ and
    a unit of push on xⱼ have become by the next sample. `responses` starts at 0."""
    for k in range(len(states)):
        store(x, states[k])
        for j in range(len(x)):
            slopes[k, j] = system.slope(x, p, put(system.STATES, j, 1.0))
            store(put(system.STATES, j, 1.0), transitions[k, j])
        for _ in range(substeps):
            x_next = step_state(system, x, p, 0.0, step)
            for row in range(2 * len(x)):
                j, pushed = row % len(x), row >= len(x)
                v = responses[k, j] if pushed else transitions[k, j]
                v[j] += pushed * step / 2
                store(step_tangent(system, x, x_next, p, load(x, v), 0.0, step), v)
                v[j] += pushed * step / 2
            x = x_next


@kernel
def disturbed_orbit(
    system: CompiledSystem, x: Vector, parameters: Floats, kicks: Floats, step: float,
    substeps: int, outputs: Floats,
) -> Vector:  # fmt: skip
    """As `orbit`, with a row of parameters for each sample and a kick to the state after it."""
    for k in range(len(outputs)):
        p = load(system.PARAMETERS, parameters[k])
        outputs[k] = system.output(x, p)
        x = add(coast(system, x, p, step, substeps), 1.0, load(x, kicks[k]))
    return x
