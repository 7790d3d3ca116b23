"""Synchronize a model with samples, then let it run free from the states that it reached.

Neither observer adapts, as a receiver's would, so their errors are smooth functions of the
parameters. Row k of `states` is the state just before sample k is used.
"""

from typing import NamedTuple

from chaoslink.arrays import Floats, Integers
from chaoslink.dynamics import kalman
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.modules import CompiledSystem
from chaoslink.dynamics.jit.notices import announced
from chaoslink.dynamics.jit.vectors import Vector, add, load, put, scale, store
from chaoslink.dynamics.stepping import coast, step_state
from chaoslink.dynamics.wrapping import wrapped

_LARGEST_VARIANCE = 1e3  # times a state's variance on the attractor; past it P starts again


class Tie(NamedTuple):
    """How the model is tied to the samples."""

    step: float
    substeps: int
    reach: float  # a larger error counts as this one
    box: float  # a state this many spreads from home starts again there
    noise: float  # the filter's measurement variance; 0 for a drive through the coupling, at γ = 1
    process_noise: float  # the variance that a state gains in a sample, over its own


@announced("the fit for this system")
@kernel
def follow(
    system: CompiledSystem, p: Vector, tie: Tie, home: Floats, spread: Floats, samples: Floats,
    states: Floats, P: Floats, H: Floats, PHt: Floats, Phi_t: Floats, corrections: Floats,
    turn: float,
) -> None:  # fmt: skip
    """P, H, PHt and Phi_t are scratch space. `corrections` gains the sum of the filter's gains.

    `turn` is by how much the signal wraps, if it is an angle.
    """
    x = load(system.STATES, home)
    for k in range(len(samples)):
        inside, bounded = True, k > 0
        for i in range(len(x)):
            inside &= abs(x[i] - home[i]) < tie.box * spread[i]
            bounded &= 0 <= P[i, i] < _LARGEST_VARIANCE * spread[i] ** 2
        if not inside:
            x = load(x, home)
        if not (inside and bounded):
            for i in range(len(x)):
                store(put(system.STATES, i, spread[i] ** 2), P[i])
        store(x, states[k])
        e = wrapped(samples[k] - system.output(x, p), turn)
        seen = e - e == 0
        drive = min(max(e, -tie.reach), tie.reach) if seen else 0.0
        if tie.noise and seen:
            kalman.linearize_output(system, x, p, H)
            per_S = 1 / (abs(kalman.project(len(x), P, H, PHt)) + tie.noise)
            kalman.update_covariance(len(x), P, PHt, per_S)
            K = scale(per_S, load(x, PHt))
            store(add(load(x, corrections), 1.0, K), corrections)
            x, drive = add(x, drive, K), 0.0
        kalman.start_transition(x, len(x), Phi_t)
        for _ in range(tie.substeps):
            x_next = step_state(system, x, p, drive, tie.step)
            if tie.noise:
                kalman.extend_transition(system, x, x_next, p, tie.step, Phi_t)
            x = x_next
        if tie.noise:
            kalman.predict_covariance(system, len(x), len(x), Phi_t, P)
        for i in range(len(x)):
            P[i, i] += tie.process_noise * spread[i] ** 2


@kernel
def forecast(
    system: CompiledSystem, p: Vector, step: float, steps_a_lead: int, states: Floats,
    starts: Integers, outputs: Floats,
) -> None:  # fmt: skip
    """Row i of `outputs` is h along the free orbit from states[starts[i]]."""
    for i in range(len(starts)):
        x = load(system.STATES, states[starts[i]])
        for lead in range(outputs.shape[1]):
            if lead:
                x = coast(system, x, p, step, steps_a_lead)
            outputs[i, lead] = system.output(x, p)
