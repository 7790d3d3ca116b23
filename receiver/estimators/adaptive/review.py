"""What the adaptive estimator does between samples: once a tick, once a window, and at a restart.

None of it needs the system's equations, so it is compiled once for all systems of one size.
"""

import numpy as np

from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.modules import StateShape
from chaoslink.dynamics.jit.notices import announced
from chaoslink.dynamics.jit.records import Record
from receiver.estimators.adaptive import (
    bursts,
    error_bar,
    fault_detection,
    gauss_newton,
    jumps,
    observer,
    stall,
)
from receiver.estimators.adaptive.bursts import BurstDamper
from receiver.estimators.adaptive.error_bar import ObserverErrorBar
from receiver.estimators.adaptive.fault_detection import FaultDetector
from receiver.estimators.adaptive.gauss_newton import GaussNewton
from receiver.estimators.adaptive.jumps import Jumps
from receiver.estimators.adaptive.observer import Observer
from receiver.estimators.adaptive.plan import AdaptivePlan
from receiver.estimators.adaptive.stall import Stall
from receiver.model.replica import Replica
from receiver.supervision import gamma_bounds, guard, lock
from receiver.supervision.guard import Guard
from receiver.supervision.lock import LockDetector

# The occasions for a review: a tick has ended, the output is out of bounds, or x₂ or γ was set
TICK, ESCAPE, RESET = range(3)


class AdaptiveState(Record):
    """Each of the records in it is changed only through the module that defines it."""

    occasion: int
    link_is_modelled: bool
    model: Replica
    observer: Observer
    unknowns: GaussNewton
    damper: BurstDamper
    detector: LockDetector
    guard: Guard
    bar: ObserverErrorBar
    jumps: Jumps
    faults: FaultDetector
    stall: Stall


@announced("the guard and the lock detector")
@kernel
def review(shape: StateShape, plan: AdaptivePlan, state: AdaptiveState) -> None:
    failed = _end_tick(shape, plan, state) if state.occasion == TICK else state.occasion == ESCAPE
    if failed:
        observer.restart(plan, state.observer, state.guard)
        guard.restart(shape, plan, state.guard, state.model, state.detector)
        error_bar.restart(plan, state.bar)
    if failed or state.occasion == RESET:
        observer.reset(shape, plan, state.observer, state.guard, state.detector.window)
        gauss_newton.forget(shape, plan, state.unknowns)
        fault_detection.next_window(state.faults)


@kernel
def _end_tick(shape: StateShape, plan: AdaptivePlan, state: AdaptiveState) -> bool:
    """Returns whether x₂ must be restarted."""
    model, detector = state.model, state.detector
    if not plan.plain:
        if guard.escaped(shape, plan, model) or not abs(state.observer.gamma) < np.inf:
            return True
        if _may_damp_bursts(plan, state):
            bursts.end_tick(shape, plan, state.damper, state.unknowns, model, state.bar.noise)
        fault_detection.note_tick(
            state.faults, state.unknowns.score[0], state.unknowns.normal[0, 0]
        )
        steady = state.guard.has_locked and detector.streak > 0
        # A gain of exactly 1 was never found to be off, and an estimate would only add noise.
        refine = not (plan.gain_known or state.link_is_modelled or model.gain == 1)
        gauss_newton.end_tick(shape, plan, state.unknowns, model, state.guard.share, steady, refine)
    observer.end_tick(shape, plan, state.observer)
    stalled = False
    if lock.end_tick(plan, detector, model.gain):
        error_bar.end_window(state.bar, detector)
        stalled = not plan.plain and _end_window(plan, state)
        lock.next_window(detector)
    jumped = state.jumps.recent >= 1 and detector.streak > 0
    alarmed = state.faults.alarm or state.faults.examined
    error_bar.end_tick(plan, state.bar, detector, state.observer.gamma, jumped, alarmed)
    return stalled and plan.guided


@kernel
def _may_damp_bursts(plan: AdaptivePlan, state: AdaptiveState) -> bool:
    """It must not win a lock, nor keep one for a law that has left the stable range."""
    stable = plan.guided or gamma_bounds.is_safe(plan, state.guard.share, state.observer.gamma)
    return state.guard.has_locked and stable and plan.unknowns == 1


@kernel
def _end_window(plan: AdaptivePlan, state: AdaptiveState) -> bool:
    """Returns whether the search has stalled."""
    detector, gain = state.detector, state.model.gain
    stalled = guard.review_window(plan, state.guard, state.model, detector)
    if plan.guided and detector.state != lock.SEARCHING:
        bounds, gamma = state.observer.bounds, state.observer.gamma
        gamma_bounds.place(plan, bounds, state.guard.share, gamma, detector.model_error)
    observer.end_window(plan, state.observer, state.guard, detector.window)
    jumps.end_window(plan, state.jumps, detector.window)
    if detector.state == lock.SEARCHING:
        share, noise = state.guard.share, state.jumps.noise
        fault_detection.review_search(plan, state.faults, detector, noise, gain, share)
        stall.review_search(plan, state.stall, share, noise)
    else:
        stall.end(state.stall)
        passed = error_bar.passed_noise(plan, state.bar, state.observer.gamma)
        fault_detection.review_lock(plan, state.faults, detector, state.jumps, passed)
    fault_detection.next_window(state.faults)
    return stalled
