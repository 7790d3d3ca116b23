"""The guard keeps x₂ finite and the search moving. It knows the model, and nothing of the sender.

It restarts x₂ when that leaves the attractor's box, and when no lock comes in time.
"""

from typing import Annotated

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.modules import StateShape
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.jit.vectors import load
from receiver.model import replica
from receiver.model.plan import RESTART_POINTS, UNKNOWNS, Plan
from receiver.model.replica import Replica
from receiver.supervision import lock
from receiver.supervision.lock import LockDetector

_PROMISING_ERROR = 0.35  # a window that fits this well suggests that a lock is near,
_PROMISING_COST = 0.25  # and so counts as only this share of a window against the patience
_SHARE_WEIGHT = 0.5  # of the latest window in the delivered share: loss can change quickly


class Guard(Record):
    share: float  # of samples that are delivered, long gaps aside
    restarts: int
    restarted_at: int  # the sample before which x₂ last ran out of the output's bounds, or −1
    attempt: int  # restarts since the last lock
    has_locked: bool  # in this attempt
    windows: float  # spent on this attempt
    last_good: Annotated[Floats, UNKNOWNS]  # the identified parameters, in the last good window


def start(plan: Plan, guard: Guard, model: Replica) -> None:
    guard.share, guard.restarted_at = 1.0, -1
    _keep_parameters(plan, guard, model)


def resume(plan: Plan, guard: Guard, model: Replica, restarts: int, locked: bool) -> None:
    """x₂ and the parameters were put where another estimator has them."""
    guard.restarts, guard.has_locked, guard.attempt, guard.windows = restarts, locked, 0, 0.0
    _keep_parameters(plan, guard, model)


@kernel
def escaped(shape: StateShape, plan: Plan, model: Replica) -> bool:
    inside = True
    for i in range(len(shape.STATES)):
        inside &= plan.box[0, i] < model.x[i] < plan.box[1, i]
    return not inside


@kernel
def output_escaped(plan: Plan, estimate: float) -> bool:
    return not plan.output_box[0] < estimate < plan.output_box[1]


@kernel
def may_restart_at(guard: Guard, sample: int) -> bool:
    """Only once before each sample, since even a point on the attractor may be out of bounds."""
    first = guard.restarted_at != sample
    guard.restarted_at = sample
    return first


@kernel
def restart(
    shape: StateShape, plan: Plan, guard: Guard, model: Replica, detector: LockDetector
) -> None:
    replica.place(model, load(shape.STATES, plan.points[guard.restarts % RESTART_POINTS]))
    for j in range(1, plan.unknowns):
        replica.set_parameter(plan, model, j, guard.last_good[j])
    guard.restarts += 1
    guard.attempt += 1
    guard.windows, guard.has_locked = 0.0, False
    lock.restart(detector)


@kernel
def review_window(plan: Plan, guard: Guard, model: Replica, detector: LockDetector) -> bool:
    """Learn from a judged window. Returns whether the search has stalled."""
    sums = detector.window
    came = sums.count + sums.out_of_range
    guard.share += _SHARE_WEIGHT * (came / (came + sums.short_gap_losses) - guard.share)
    if detector.state == lock.SEARCHING:
        guard.windows += _PROMISING_COST if detector.model_error < _PROMISING_ERROR else 1.0
        return not detector.streak and guard.windows >= plan.patience_windows
    guard.attempt, guard.windows, guard.has_locked = 0, 0.0, True
    if detector.streak:
        _keep_parameters(plan, guard, model)
    return False


@kernel
def _keep_parameters(plan: Plan, guard: Guard, model: Replica) -> None:
    for j in range(1, plan.unknowns):
        guard.last_good[j] = model.p[plan.slots[j]]
