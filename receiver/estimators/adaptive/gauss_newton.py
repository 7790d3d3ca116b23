"""Tracks named parameters, the phases of drives and a steady gain, by recursive Gauss–Newton.

Each unknown θ has a sensitivity vector η = dx₂/dθ, and ψ is what θ does to the predicted sample:

    η̇ = DF η + ∂F/∂θ − γHψ        ψ = ∇h·η + ∂h/∂θ

The gain enters as its logarithm, with ∂F/∂θ = 0 and ∂h/∂θ = h. That fits the *received* signal, so
shrinking the gain cannot shrink the error. A step δ also moves x₂ by ηδ, to where it would have
been with the new value all along, which keeps fast tracking stable. A phase is a state
itself, so it has no ∂F/∂θ: its η starts as a step of that state, and stays one.
"""

from typing import Annotated

import numpy as np

from chaoslink.arrays import Floats, Vector
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.modules import CompiledSystem, StateShape
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.jit.vectors import load, norm, scale, store
from chaoslink.dynamics.stepping import step_sensitivity, step_tangent
from chaoslink.dynamics.system import MAX_STATES
from receiver.model import replica
from receiver.model.plan import UNKNOWNS, Plan
from receiver.model.replica import Replica

# Memories, in periods
_SHORT = 6.0  # while a parameter is on the move: it shows only over several oscillations
_LONG = 150.0  # once settled: the noise averages out to below the observer's own
_PHASE_SHORT = 0.5  # likewise for a phase, which shows at once; its error falls at this pace
_TREND = 8.0  # over which the steps of a parameter must point one way, for it to be on the move
_SIGNIFICANT = 14.0  # a squared z-score of that, which chance passes once in 5,000 times
# Damping, for unknowns that the signal says little about, or cannot tell apart.
_DAMPING_FLOOR = 1e-2  # of what one tick of the signal says about its gain
_PHASE_DAMPING = 0.01  # of that floor: under a firm coupling a wrong phase leaves little error
_DAMPING_SHARE = 1e-5  # of what is known
_LARGEST_STEP = 0.02  # relative, in one tick: the linearization holds no further
_PHASE_UNIT = 3.0  # radians, so that such steps add up to one radian in a period
_HARMLESS_ETA = 5.0  # in spreads of the state; a step that moves x₂ more is shortened to match
_LARGEST_ETA = 300.0  # likewise; beyond this x₂ is out of synchrony, and η means nothing


class GaussNewton(Record):
    eta: Annotated[Floats, (UNKNOWNS, MAX_STATES)]
    psi: Annotated[Floats, UNKNOWNS]
    score: Annotated[Floats, UNKNOWNS]  # Σ ψe over the present tick
    normal: Annotated[Floats, (UNKNOWNS, UNKNOWNS)]  # Σ ψψᵀ over it, as a lower triangle
    recent: Annotated[Floats, (UNKNOWNS, UNKNOWNS)]  # that sum with the short memory
    settled: Annotated[Floats, (UNKNOWNS, UNKNOWNS)]  # and with the one in force
    work: Annotated[Floats, (UNKNOWNS, UNKNOWNS)]
    trend: Annotated[Floats, UNKNOWNS]  # weighted sums of recent steps, and of their squares
    scatter: Annotated[Floats, UNKNOWNS]


@kernel
def sense(
    system: CompiledSystem, plan: Plan, state: GaussNewton, x: Vector, p: Vector, seen: bool,
    e: float,
) -> None:  # fmt: skip
    """Set ψ for this sample, and add it to the tick's normal equations."""
    psi = system.output(x, p) + system.slope(x, p, load(x, state.eta[0])) if seen else 0.0
    state.psi[0] = psi
    state.score[0] += psi * e
    state.normal[0, 0] += psi * psi
    for j in range(1, plan.sought):
        direct = system.output_change(x, p, replica.direction(system, plan, j))
        psi = direct + system.slope(x, p, load(x, state.eta[j])) if seen else 0.0
        state.psi[j] = psi
        state.score[j] += psi * e
        for i in range(j + 1):
            state.normal[j, i] += psi * state.psi[i]


@kernel
def carry(
    system: CompiledSystem, plan: Plan, state: GaussNewton, x: Vector, x_next: Vector, p: Vector,
    gamma: float, step: float,
) -> None:  # fmt: skip
    """Advance every η by one integration step."""
    eta, psi = state.eta, state.psi
    store(step_tangent(system, x, x_next, p, load(x, eta[0]), -gamma * psi[0], step), eta[0])
    for j in range(1, plan.sought):
        dp, drive = replica.direction(system, plan, j), -gamma * psi[j]
        store(step_sensitivity(system, x, x_next, p, dp, load(x, eta[j]), drive, step), eta[j])


@kernel
def forget(shape: StateShape, plan: Plan, state: GaussNewton) -> None:
    for j in range(plan.sought):
        store(shape.STATES, state.eta[j])
        _hold_phase(plan, state, j)
        state.score[j] = state.trend[j] = state.scatter[j] = 0.0
        for i in range(j + 1):
            state.normal[j, i] = state.recent[j, i] = state.settled[j, i] = 0.0


@kernel
def end_tick(
    shape: StateShape, plan: Plan, state: GaussNewton, model: Replica, share: float, steady: bool,
    refine_gain: bool,
) -> None:  # fmt: skip
    """Take one step. The gain moves only while all is `steady`, since it can mimic much else."""
    if state.normal[0, 0] > 0:
        moving = not steady or _has_trend(plan, state)
        first = 0 if refine_gain and not moving else 1
        _weigh(plan, state, moving, share)
        _solve(plan, state, first)
        _apply(shape, plan, state, model, first)
    for j in range(plan.sought):
        state.score[j] = 0.0
        for i in range(j + 1):
            state.normal[j, i] = 0.0
        eta = load(shape.STATES, state.eta[j])
        size = norm(eta, plan.spread)
        if not size < _LARGEST_ETA:
            store(scale(1 / size, eta) if size < np.inf else shape.STATES, state.eta[j])
        _hold_phase(plan, state, j)
    for f in range(plan.unknowns, plan.sought):
        for j in range(1, plan.unknowns):
            _hand_to_phase(shape, plan, state, j, f)


@kernel
def _hand_to_phase(shape: StateShape, plan: Plan, state: GaussNewton, j: int, f: int) -> None:
    """A frequency moves its phase further with every tick, and its η would grow without end. So
    that part of η goes to the phase, by a change of variables between the unknowns j and f."""
    share = state.eta[j, plan.phases[f]] / _PHASE_UNIT
    for i in range(len(shape.STATES)):
        state.eta[j, i] -= share * state.eta[f, i]
    _change_variables(plan, state.recent, j, f, share)
    _change_variables(plan, state.settled, j, f, share)


@kernel
def _change_variables(plan: Plan, normal: Floats, j: int, f: int, share: float) -> None:
    normal[j, j] += share * (share * normal[f, f] - 2 * normal[f, j])
    for i in range(plan.sought):
        if i != j:
            normal[max(i, j), min(i, j)] -= share * normal[max(i, f), min(i, f)]


@kernel
def _hold_phase(plan: Plan, state: GaussNewton, j: int) -> None:
    if j >= plan.unknowns:
        state.eta[j, plan.phases[j]] = _PHASE_UNIT


@kernel
def _has_trend(plan: Plan, state: GaussNewton) -> bool:
    """Whether the steps of a parameter keep pointing one way."""
    significant, found = min(_SIGNIFICANT, plan.window_ticks), False
    for j in range(1, plan.sought):
        found |= state.trend[j] ** 2 > significant * state.scatter[j]
    return found


@kernel
def _weigh(plan: Plan, state: GaussNewton, moving: bool, share: float) -> None:
    """Add the tick to what is known, and drop the long memory if an unknown is on the move."""
    ticks = plan.window_ticks * plan.memory_factor
    short = 1 - 1 / (ticks * _SHORT)
    faster = np.sqrt((1 - 1 / (ticks * _PHASE_SHORT)) / short)
    floor = _DAMPING_FLOOR * plan.tick * share * plan.amplitude**2
    for j in range(plan.sought):
        for i in range(j + 1):
            fading = short * (faster if j >= plan.unknowns else 1.0)
            fading *= faster if i >= plan.unknowns else 1.0
            state.recent[j, i] = fading * state.recent[j, i] + state.normal[j, i]
            kept = (1 - 1 / (ticks * _LONG)) * state.settled[j, i] + state.normal[j, i]
            state.settled[j, i] = state.recent[j, i] if moving else kept
            state.work[j, i] = state.settled[j, i]
        state.work[j, j] += _DAMPING_SHARE * state.work[j, j]
        state.work[j, j] += floor if j < plan.unknowns else _PHASE_DAMPING * floor


@kernel
def _solve(plan: Plan, state: GaussNewton, first: int) -> None:
    """Turn the score into the step, by elimination on the lower triangle of `work`."""
    work, step = state.work, state.score
    for k in range(first, plan.sought):
        for j in range(k + 1, plan.sought):
            factor = work[j, k] / work[k, k]
            step[j] -= factor * step[k]
            for i in range(k + 1, j + 1):
                work[j, i] -= factor * work[i, k]
    for k in range(plan.sought - 1, first - 1, -1):
        for j in range(k + 1, plan.sought):
            step[k] -= work[j, k] * step[j]
        step[k] /= work[k, k]


@kernel
def _apply(shape: StateShape, plan: Plan, state: GaussNewton, model: Replica, first: int) -> None:
    size = 0.0
    for j in range(first, plan.sought):
        effect = norm(load(shape.STATES, state.eta[j]), plan.spread)
        size += abs(state.score[j]) * max(1, effect / _HARMLESS_ETA)
    if not size < np.inf:
        return
    fading = 1 - 1 / (_TREND * plan.window_ticks * plan.memory_factor)
    for j in range(first, plan.sought):
        amount = state.score[j] * min(1.0, _LARGEST_STEP / (size + 1e-300))
        state.trend[j] = fading * state.trend[j] + amount
        state.scatter[j] = fading**2 * state.scatter[j] + amount**2
        if j < plan.unknowns:
            replica.move(plan, model, j, amount)
        replica.shift(shape, model, amount, state.eta[j])
