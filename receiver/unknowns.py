"""Estimates the link's gain and named parameters while γ adapts, by recursive Gauss–Newton.

Each unknown θ has a sensitivity vector η = dx₂/dθ, and ψ is what θ does to the predicted sample:

    η̇ = DF η + ∂F/∂θ − γHψ        ψ = ∇h·η + ∂h/∂θ

The gain enters as its logarithm, with ∂F/∂θ = 0 and ∂h/∂θ = h. That fits the *received* signal, so
shrinking the gain cannot shrink the error. A step δ also moves x₂ by ηδ, to where it would have
been with the new value all along, which keeps fast tracking stable.
"""

import numpy as np

from chaoslink.dynamics.compilation import Code, kernel
from chaoslink.dynamics.stepping import step_sensitivity, step_tangent
from chaoslink.dynamics.vectors import Vector, load, norm, put, scale, store
from receiver.guard import GAIN_LIMIT
from receiver.layout import Memory, Plan

# Memories, in periods. The short one applies while the errors keep pointing one way.
_SHORT_FOR_GAIN = 0.5
_SHORT_FOR_PARAMETERS = 6.0
_LONG = 150.0
_TREND_FOR_GAIN, _TREND_FOR_PARAMETERS = 2.0, 8.0
_DRIFT_LEARNING, _DRIFT_MOVING, _DRIFT_SETTLED = 0.5, 30.0, 10.0
_WINDOWS_FOR_PARAMETERS = 200  # for so long, parameters alone may try to explain an error
_SIGNIFICANT = 14.0  # a squared z-score
_LARGEST_STEP = 0.02  # relative, in one tick
_LARGEST_ETA = 300.0  # in units of each state's spread


@kernel
def direction(system: Code, plan: Plan, j: int) -> Vector:
    """One unit of the j-th unknown, as a change of the parameters."""
    return put(system.PARAMETERS, plan.slots[j], plan.units[j])


@kernel
def move(plan: Plan, memory: Memory, j: int, amount: float) -> None:
    """Change the j-th unknown by so many of its units, within its bounds."""
    if j == 0:
        memory.gain = min(max(memory.gain * np.exp(amount), 1 / GAIN_LIMIT), GAIN_LIMIT)
    else:
        value = memory.p[plan.slots[j]] + amount * plan.units[j]
        memory.p[plan.slots[j]] = min(max(value, plan.bounds[j, 0]), plan.bounds[j, 1])


@kernel
def sense(
    system: Code, plan: Plan, memory: Memory, x: Vector, p: Vector, seen: bool, e: float
) -> None:
    """Set ψ for this sample, and add it to the tick's normal equations."""
    tracker = memory.tracker
    psi = system.output(x, p) + system.slope(x, p, load(x, tracker.eta[0])) if seen else 0.0
    tracker.psi[0] = psi
    tracker.score[0] += psi * e
    tracker.normal[0, 0] += psi * psi
    for j in range(1, plan.unknowns):
        direct = system.output_change(x, p, direction(system, plan, j))
        psi = direct + system.slope(x, p, load(x, tracker.eta[j])) if seen else 0.0
        tracker.psi[j] = psi
        tracker.score[j] += psi * e
        for i in range(j + 1):
            tracker.normal[j, i] += psi * tracker.psi[i]


@kernel
def carry(
    system: Code, plan: Plan, memory: Memory, x: Vector, x_next: Vector, p: Vector, gamma: float
) -> None:
    """Advance every η by one integration step."""
    eta, psi = memory.tracker.eta, memory.tracker.psi
    store(step_tangent(system, x, x_next, p, load(x, eta[0]), -gamma * psi[0], plan.step), eta[0])
    for j in range(1, plan.unknowns):
        dp, drive = direction(system, plan, j), -gamma * psi[j]
        store(step_sensitivity(system, x, x_next, p, dp, load(x, eta[j]), drive, plan.step), eta[j])


@kernel
def forget(shape: Code, plan: Plan, memory: Memory) -> None:
    tracker = memory.tracker
    tracker.suspicion = tracker.unexplained_windows = 0
    tracker.hurried, tracker.drift, tracker.blind = False, 0.0, 0.0
    for j in range(plan.unknowns):
        store(shape.STATES, tracker.eta[j])
        tracker.score[j] = tracker.trend[j] = tracker.scatter[j] = 0.0
        for i in range(j + 1):
            tracker.normal[j, i] = tracker.recent[j, i] = tracker.settled[j, i] = 0.0


@kernel
def update_tick(shape: Code, plan: Plan, memory: Memory) -> None:
    tracker = memory.tracker
    tracker.gain_score += tracker.score[0]
    tracker.gain_normal += tracker.normal[0, 0]
    first = 0 if tracker.engaged else 1
    if first < plan.unknowns and tracker.normal[0, 0] > 0:
        moving = _moving(plan, memory, first)
        _weigh(plan, memory, first, moving)
        _solve(plan, memory, first)
        _apply(shape, plan, memory, first, moving)
    for j in range(plan.unknowns):
        tracker.score[j] = 0.0
        for i in range(j + 1):
            tracker.normal[j, i] = 0.0
        eta = load(shape.STATES, tracker.eta[j])
        size = norm(eta, plan.spread)
        if not size < _LARGEST_ETA:
            store(scale(1 / size, eta) if size < np.inf else shape.STATES, tracker.eta[j])


@kernel
def _moving(plan: Plan, memory: Memory, first: int) -> bool:
    """Whether an unknown may be on the move: its steps keep pointing one way, or the fit is bad."""
    tracker = memory.tracker
    significant = min(_SIGNIFICANT, plan.window_ticks)
    moving = tracker.hurried or not memory.guard.proven or memory.detector.streak == 0
    for j in range(first, plan.unknowns):
        moving |= tracker.trend[j] ** 2 > significant * tracker.scatter[j]
    return bool(moving)


@kernel
def _weigh(plan: Plan, memory: Memory, first: int, moving: bool) -> None:
    """Add the tick to what is known, and drop the long memory if an unknown is on the move."""
    tracker, ticks = memory.tracker, plan.window_ticks * plan.lull
    short = 1 - 1 / (ticks * (_SHORT_FOR_PARAMETERS if plan.unknowns > 1 else _SHORT_FOR_GAIN))
    for j in range(first, plan.unknowns):
        for i in range(first, j + 1):
            tracker.recent[j, i] = short * tracker.recent[j, i] + tracker.normal[j, i]
            kept = (1 - 1 / (ticks * _LONG)) * tracker.settled[j, i] + tracker.normal[j, i]
            tracker.settled[j, i] = tracker.recent[j, i] if moving else kept
            tracker.work[j, i] = tracker.settled[j, i]
        # Damping, for unknowns that the signal says little about, or cannot tell apart.
        floor = 1e-2 * plan.tick * memory.guard.share * plan.amplitude**2
        tracker.work[j, j] += 1e-5 * tracker.work[j, j] + floor


@kernel
def _solve(plan: Plan, memory: Memory, first: int) -> None:
    """Turn the score into the step, by elimination on the lower triangle of `work`."""
    work, step = memory.tracker.work, memory.tracker.score
    for k in range(first, plan.unknowns):
        for j in range(k + 1, plan.unknowns):
            factor = work[j, k] / work[k, k]
            step[j] -= factor * step[k]
            for i in range(k + 1, j + 1):
                work[j, i] -= factor * work[i, k]
    for k in range(plan.unknowns - 1, first - 1, -1):
        for j in range(k + 1, plan.unknowns):
            step[k] -= work[j, k] * step[j]
        step[k] /= work[k, k]


@kernel
def _apply(shape: Code, plan: Plan, memory: Memory, first: int, moving: bool) -> None:
    tracker, size = memory.tracker, 0.0
    for j in range(first, plan.unknowns):
        effect = norm(load(shape.STATES, tracker.eta[j]), plan.spread)
        size += abs(tracker.score[j]) * max(1, effect / 5)
    if not size < np.inf:
        return
    trend = _TREND_FOR_PARAMETERS if plan.unknowns > 1 else _TREND_FOR_GAIN
    fading = 1 - 1 / (trend * plan.window_ticks * plan.lull)
    for j in range(first, plan.unknowns):
        amount = tracker.score[j] * min(1.0, _LARGEST_STEP / (size + 1e-300))
        tracker.trend[j] = fading * tracker.trend[j] + amount
        tracker.scatter[j] = fading**2 * tracker.scatter[j] + amount**2
        move(plan, memory, j, amount)
        for i in range(len(shape.STATES)):
            memory.x[i] += amount * tracker.eta[j, i]
        if j == 0:
            _follow_drift(plan, memory, amount, moving)


@kernel
def _follow_drift(plan: Plan, memory: Memory, amount: float, moving: bool) -> None:
    """Learn the pace of a fade, so that the gain does not trail behind it.

    Some signals show their gain only now and then, as in spikes. A step then makes up for the whole
    blind spell, and a drift that took it for a fast fade would ring.
    """
    tracker, ticks = memory.tracker, plan.window_ticks * plan.lull
    tracker.drift *= 1 - 1 / (ticks * (_DRIFT_MOVING if moving else _DRIFT_SETTLED))
    blind = tracker.blind + 1
    if moving and memory.guard.proven:
        tracker.drift += amount * blind / (2 * (blind**2 + (ticks * _DRIFT_LEARNING) ** 2))
    tracker.blind = blind * max(0.0, 1 - tracker.normal[0, 0] / tracker.work[0, 0])
    move(plan, memory, 0, tracker.drift)


@kernel
def weigh_gain_evidence(plan: Plan, memory: Memory) -> None:
    """Engage gain tracking once a wrong gain has explained the error for several windows running.

    A slightly wrong model also looks a little like a wrong gain, so the smaller the change, the
    more of the error it must explain.
    """
    tracker, tally = memory.tracker, memory.tally
    if plan.gain_known or not (tracker.gain_normal > 0 and tally.count):
        return
    swing = tally.yy / tally.count - (tally.y / tally.count) ** 2
    if plan.lull > 1 and swing < (0.2 * plan.amplitude * memory.gain) ** 2:
        return  # on a flat signal any offset looks like a wrong gain
    change = tracker.gain_score / tracker.gain_normal
    explained, noise = change * tracker.gain_score, (tally.ee - tally.coherent) / tally.count
    needed = 1 - min(0.05 + 5 * abs(change), 0.5)
    convincing = explained > max(9 * noise, needed * tally.coherent) and abs(change) > 1e-5
    if tracker.engaged:
        tracker.hurried = convincing and explained > _SIGNIFICANT * noise
    elif plan.unknowns > 1:
        unexplained = tally.coherent > max(0.3 * tally.ee, 1e-10 * tally.count * plan.amplitude**2)
        tracker.unexplained_windows = max(tracker.unexplained_windows + 2 * unexplained - 1, 0)
        tracker.engaged = tracker.unexplained_windows >= _WINDOWS_FOR_PARAMETERS
    else:
        steady = 0.6 < change / tracker.suspected < 3
        tracker.suspicion = (tracker.suspicion + 1 if steady else 1) if convincing else 0
        tracker.suspected = change
        tracker.engaged = tracker.suspicion >= 3
