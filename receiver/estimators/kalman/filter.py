"""One step of one extended Kalman filter. Nothing else here needs the system's equations.

So only this is compiled for each system, and the rest calls it by its address.
"""

from typing import Annotated

from chaoslink.arrays import Floats, Vector
from chaoslink.dynamics import kalman
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.modules import CompiledSystem, StateShape
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.jit.vectors import load, put, scale, store
from chaoslink.dynamics.stepping import step_sensitivity, step_state
from chaoslink.dynamics.system import MAX_STATES
from receiver.estimators.kalman.hypothesis import Hypothesis, slot
from receiver.estimators.kalman.layout import (
    GAIN,
    LINK_SIZE,
    MAX_SIZE,
    NOISE,
    OFFSET,
    RATE,
    StateLayout,
)
from receiver.supervision import lock
from receiver.supervision.lock import LockDetector


class Workspace(Record):
    H: Annotated[Floats, MAX_SIZE]
    Phi_t: Annotated[Floats, (MAX_SIZE, MAX_STATES)]


@kernel
def advance(
    system: CompiledSystem,
    free: StateShape,
    layout: StateLayout,
    belief: Hypothesis,
    work: Workspace,
) -> None:
    """Use a sample, and predict the next. `free` has the shape of the parameters in the state.

    Sizes come from the shapes and not from the layout, so that the compiler unrolls every loop.
    """
    if not belief.altered:
        _correct(_link(system, free) + LINK_SIZE, belief)
        _predict_sender(system, free, layout, belief, work)
        _predict_link(_link(system, free), belief)
    belief.altered = False
    _predict_sample(system, free, layout, belief, work)


@kernel
def run_probe(
    system: CompiledSystem,
    free: StateShape,
    layout: StateLayout,
    belief: Hypothesis,
    detector: LockDetector,
) -> None:
    x, p = load(system.STATES, belief.x), _parameters(system, free, layout, belief)
    gain, speed = belief.x[layout.link + GAIN], 1 + belief.x[layout.clock]
    lock.run_probe(system, layout.plan, detector, x, p, gain, speed)


@kernel
def _link(system: CompiledSystem, free: StateShape) -> int:
    return len(system.STATES) + 1 + len(free.STATES)


@kernel
def _parameters(
    system: CompiledSystem, free: StateShape, layout: StateLayout, belief: Hypothesis
) -> Vector:
    p = load(system.PARAMETERS, layout.p)
    for j in range(len(free.STATES)):
        p = put(p, slot(layout, belief, j), belief.x[len(system.STATES) + 1 + j])
    return p


@kernel
def _correct(size: int, belief: Hypothesis) -> None:
    per_S = 1 / belief.S
    for i in range(size):
        belief.x[i] += belief.PHt[i] * per_S * belief.e
    kalman.update_covariance(size, belief.P, belief.PHt, per_S)


@kernel
def _predict_sender(
    system: CompiledSystem,
    free: StateShape,
    layout: StateLayout,
    belief: Hypothesis,
    work: Workspace,
) -> None:
    clock, link, Phi_t = len(system.STATES), _link(system, free), work.Phi_t
    x, p = load(system.STATES, belief.x), _parameters(system, free, layout, belief)
    step = layout.plan.step * (1 + belief.x[clock])
    kalman.start_transition(x, link, Phi_t)
    for _ in range(layout.plan.substeps):
        x_next = step_state(system, x, p, 0.0, step)
        kalman.extend_transition(system, x, x_next, p, step, Phi_t)
        for j in range(len(free.STATES)):
            dp, row = put(system.PARAMETERS, slot(layout, belief, j), 1.0), Phi_t[clock + 1 + j]
            store(step_sensitivity(system, x, x_next, p, dp, load(x, row), 0.0, step), row)
        x = x_next
    store(scale(layout.plan.interval, system.field(x, p, 0.0)), Phi_t[clock])
    store(x, belief.x)
    kalman.predict_covariance(system, link, link + LINK_SIZE, Phi_t, belief.P)


@kernel
def _predict_link(link: int, belief: Hypothesis) -> None:
    """The gain moves at its rate, the correlated noise decays, and P gains Q."""
    x, P, decay = belief.x, belief.P, belief.correlation_decay
    x[link] += x[link + RATE]
    x[link + NOISE] *= decay
    for j in range(link + LINK_SIZE):
        P[link, j] += P[link + RATE, j]
        P[link + NOISE, j] *= decay
    for i in range(link + LINK_SIZE):
        P[i, link] += P[i, link + RATE]
        P[i, link + NOISE] *= decay
        P[i, i] += belief.Q[i]


@kernel
def _predict_sample(
    system: CompiledSystem,
    free: StateShape,
    layout: StateLayout,
    belief: Hypothesis,
    work: Workspace,
) -> None:
    clock, link, H = len(system.STATES), _link(system, free), work.H
    x, p = load(system.STATES, belief.x), _parameters(system, free, layout, belief)
    gain, output = belief.x[link], system.output(x, p)
    kalman.linearize_output(system, x, p, H)
    H[clock] = 0.0
    for j in range(len(free.STATES)):
        dp = put(system.PARAMETERS, slot(layout, belief, j), 1.0)
        H[clock + 1 + j] = system.output_change(x, p, dp)
    variance = abs(kalman.project(link, belief.P, H, belief.PHt))
    for i in range(link):
        H[i] *= gain
    H[link], H[link + RATE], H[link + OFFSET], H[link + NOISE] = output, 0.0, 1.0, 1.0
    HPHt = kalman.project(link + LINK_SIZE, belief.P, H, belief.PHt)
    # The errors of the gain and of h multiply, which the linearization leaves out.
    belief.HPHt = abs(HPHt) + abs(variance * belief.P[link, link])
    belief.output, belief.output_variance = output, variance
    belief.predicted = gain * output + belief.x[link + OFFSET] + belief.x[link + NOISE]
