"""The adaptive estimator's loop over samples. It keeps time by counting them."""

from collections.abc import Sequence
from typing import NamedTuple

from chaoslink.arrays import Codes, Floats
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.indirect import Address, invoke
from chaoslink.dynamics.jit.modules import CompiledSystem
from chaoslink.dynamics.jit.notices import announced
from chaoslink.dynamics.jit.vectors import load
from chaoslink.dynamics.wrapping import wrapped
from receiver.estimators.adaptive import error_bar, fault_detection, jumps, observer
from receiver.estimators.adaptive.plan import AdaptivePlan
from receiver.estimators.adaptive.review import ESCAPE, RESET, TICK, AdaptiveState
from receiver.laws import Law
from receiver.model import replica
from receiver.supervision import guard, lock


class ObserverOutputs(NamedTuple):
    """The columns of Tracked, in a form that compiled code can take."""

    estimate: Floats
    gamma: Floats
    gain: Floats
    state: Codes
    sigma: Floats
    offset: Floats


@announced("the receiver for this system and law")
@kernel
def track(
    system: CompiledSystem,
    law: Law,
    review: Address,
    plans: Sequence[AdaptivePlan],
    states: Sequence[AdaptiveState],
    samples: Floats,
    declared: Floats,
    cleaned: Floats,
    span: tuple[int, int],
    out: ObserverOutputs,
) -> tuple[int, bool]:
    """Fill in what is believed at each sample of `span`, just before that sample is used.

    `declared` is empty, or as in `track_relayed`. While the link's model runs, it has filled in
    the gain and offset, and `cleaned` holds the samples of `span` as they are to be used.
    `review` is the address of review.review.

    Returns the sample to go on from, and whether an alarm calls for the link's model from there.
    """
    plan, state, (start, stop) = plans[0], states[0], span
    model, detector, modelled = state.model, state.detector, state.link_is_modelled
    estimates, gammas, gains, lock_states, sigmas, offsets = out
    if state.occasion == RESET:
        _review(review, plan, state, RESET)
    k = start
    while k < stop:
        x, p = load(system.STATES, model.x), load(system.PARAMETERS, model.p)
        estimate = system.output(x, p)
        if guard.output_escaped(plan, estimate) and not plan.plain:
            if guard.may_restart_at(state.guard, detector.samples):
                _review(review, plan, state, ESCAPE)
                continue
            estimate = plan.output_box[0]
        if modelled:
            replica.set_link(model, gains[k], offsets[k], model.clock)
        y = cleaned[k - start] if modelled else samples[k]
        e = wrapped((y - model.offset) / model.gain - estimate, plan.turn)
        estimates[k], gammas[k], gains[k] = estimate, state.observer.gamma, model.gain
        sigmas[k] = state.bar.sigma
        if model.offset:  # the array starts as zeros, which cost nothing until they are written
            offsets[k] = model.offset
        seen = _admit(plan, state, y, e, samples[k] - samples[k] == 0)
        lock_states[k] = detector.state
        speed, e = 1 + model.clock, e if seen else 0.0
        x = observer.advance(
            system, law, plan, state.observer, state.unknowns, x, p, seen, e, speed * plan.step
        )
        replica.place(model, x)
        k += 1
        if lock.count_sample(plan, detector):
            upstream = declared[k - 1] / model.gain if len(declared) else 0.0
            fault_detection.note_declared(state.faults, upstream)
            lock.run_probe(system, plan, detector, x, p, 1.0, speed)
            _review(review, plan, state, TICK)
            if state.faults.alarm and not modelled:
                return k, True
    return k, False


@kernel
def _admit(plan: AdaptivePlan, state: AdaptiveState, y: float, e: float, came: bool) -> bool:
    """Returns whether the sample is to drive x₂."""
    usable = y - y == 0
    if usable and not plan.plain:
        jumped = jumps.is_jump(state.jumps, e, state.detector.gap, state.bar.sigma)
        usable = state.link_is_modelled or not jumped
    if usable:
        return lock.observe(plan, state.detector, y, e) or plan.plain
    lock.miss(plan, state.detector, not came)
    error_bar.miss_sample(plan, state.bar)
    return False


@kernel
def _review(review: Address, plan: AdaptivePlan, state: AdaptiveState, occasion: int) -> None:
    state.occasion = occasion
    invoke(review, plan, state)
    state.occasion = TICK
