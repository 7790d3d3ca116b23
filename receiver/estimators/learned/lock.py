"""The lock detector. A lock means that the signal behaves as the one that was learned did.

Each filter's innovations are divided by their usual size in training. The logarithm of that ratio
is averaged twice: slowly, over some oscillations, and fast, over a part of one. From these means
come the symptoms of a changed signal. Training notes the highest that each gets on the learned
signal, and the lock is dropped when one passes that by its margin.
"""

from math import log
from typing import Annotated, NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.loops import routine
from chaoslink.dynamics.jit.records import Record
from chaoslink.stream.protocol.telemetry import LockState
from receiver.estimators.learned.model import LAST_VALUE, LINEAR, MAX_PREDICTORS, SYMPTOMS


class ChangeSymptoms(NamedTuple):
    """In the order of a model file. All but the last are logarithms of a ratio to training."""

    # For a much faster signal. The best predictor may take one innovation from several samples,
    # and then shows such a change late or never; the linear one takes one from each.
    linear_fast_error: float
    slow_error: float  # of the best predictor: for a change that is small but lasts
    fast_error: float  # the same: to notice a large change at once
    error_per_step: float  # slow_error over the size of the signal's steps: for a weaker signal
    larger_steps: float  # from one reading to the next: for a noisier signal
    smaller_steps: float  # for a dead or stuck sensor, which is easy to predict
    correlation: float  # of successive errors' signs: for a bias, as from an offset or a gain


MARGINS = ChangeSymptoms(
    linear_fast_error=log(3.0),
    slow_error=log(2.0),
    fast_error=log(3.0),
    error_per_step=log(2.4),
    larger_steps=log(2.0),
    smaller_steps=log(4.0),
    correlation=0.25,
)
_LINEAR_FAST_ERROR = ChangeSymptoms._fields.index("linear_fast_error")
SEARCHING, LOCKED, HOLDOVER = (int(state) for state in LockState)
LEAST_RATIO = 0.05  # added to a ratio of errors, so that an error of 0 has a logarithm
_ROUNDING = 1e-2  # of an innovation's standard deviation: a smaller one is a rounding error
_NO_STEPS = -log(LEAST_RATIO)  # what smaller_steps tends to while readings repeat
_RAISED_ERROR = log(1.5)  # below this, the best predictor's errors do no harm in any pattern
_CHANCE_CORRELATION = 0.35  # what a running mean of a few dozen signs reaches by chance
_CHANCE_FAST_MEAN = 1.5  # likewise for a fast mean
_CLEAR_BELOW = 0.7  # hysteresis: the share of its limit below which a symptom has cleared


class LockPlan(Record):
    innovation: Annotated[Floats, (MAX_PREDICTORS,)]  # the usual size in training
    slow_rate: Annotated[Floats, (MAX_PREDICTORS,)]  # per innovation, at which a mean forgets
    fast_rate: Annotated[Floats, (MAX_PREDICTORS,)]
    best: int  # the predictor with the least error in gaps
    limits: Annotated[Floats, (SYMPTOMS,)]  # the most of each symptom that a lock allows
    residual_rate: float  # per sample
    stuck_after: int  # readings that repeat
    relock_after: int  # samples that must arrive after a gap that was too long
    holdover_after: int  # samples lost in a row
    holdover_limit: int
    predictable: bool


class ChangeDetector(Record):
    state: int
    mismatch: bool  # the signal is not the one that was learned
    samples: int
    lost: int
    gap: int  # samples lost in a row
    readings_to_lock: int  # that must still arrive
    locked_at: int  # or -1
    square_residual: float
    slow_mean: Annotated[Floats, (MAX_PREDICTORS,)]
    fast_mean: Annotated[Floats, (MAX_PREDICTORS,)]
    error_ratio: Annotated[Floats, (MAX_PREDICTORS,)]  # a filter's recent errors over training's
    last_sign: float  # of the best predictor's last innovation
    sign_correlation: float
    highest: Annotated[Floats, (SYMPTOMS,)]  # of each symptom so far


@routine
def note_sample(plan: LockPlan, detector: ChangeDetector, residual: float) -> None:
    """The residual is NaN if the sample was lost."""
    detector.samples += 1
    if np.isnan(residual):
        detector.lost += 1
        detector.gap += 1
        return
    detector.gap, detector.readings_to_lock = 0, max(detector.readings_to_lock - 1, 0)
    rate = max(plan.residual_rate, 1 / (detector.samples - detector.lost))
    detector.square_residual += rate * (residual * residual - detector.square_residual)


@routine
def note_innovation(plan: LockPlan, detector: ChangeDetector, i: int, innovation: float) -> None:
    """Of filter i; NaN if it made no update."""
    if np.isnan(innovation):
        return
    ratio = max(abs(innovation), _ROUNDING) / max(plan.innovation[i], _ROUNDING)
    size = np.log(ratio + LEAST_RATIO)
    slow, fast = detector.slow_mean, detector.fast_mean
    slow[i] += plan.slow_rate[i] * (size - slow[i])
    fast[i] += plan.fast_rate[i] * (size - fast[i])
    detector.error_ratio[i] = np.exp(max(slow[i], fast[i] - _CHANCE_FAST_MEAN))
    if i == plan.best:
        sign = 1.0 if innovation > 0 else -1.0
        agreement = sign * detector.last_sign
        detector.sign_correlation += plan.slow_rate[i] * (agreement - detector.sign_correlation)
        detector.last_sign = sign


@routine
def _symptoms(plan: LockPlan, detector: ChangeDetector, repeats: int) -> ChangeSymptoms:
    error = detector.slow_mean[plan.best]
    steps = detector.slow_mean[LAST_VALUE]  # that predictor's error is the signal's step
    raised, stuck = error > _RAISED_ERROR, repeats >= plan.stuck_after
    return ChangeSymptoms(
        linear_fast_error=detector.fast_mean[LINEAR],
        slow_error=error,
        fast_error=detector.fast_mean[plan.best],
        error_per_step=error - steps if raised else 0.0,
        larger_steps=steps,
        smaller_steps=_NO_STEPS if stuck else -steps,  # the mean would take oscillations to show it
        correlation=abs(detector.sign_correlation) - _CHANCE_CORRELATION if raised else 0.0,
    )


@routine
def update_state(plan: LockPlan, detector: ChangeDetector, too_noisy: bool, repeats: int) -> None:
    """Set the state for the next sample. The last reading has come `repeats` times before.

    Strong noise ends the lock by itself, since the filters allow for it and so hide its symptoms.
    Under heavy loss the linear filter alone may diverge, so its error counts only while the best
    one's is raised too.
    """
    symptoms, share_of_limit = _symptoms(plan, detector, repeats), 0.0
    for s in range(SYMPTOMS):
        detector.highest[s] = max(detector.highest[s], symptoms[s])
        if s != _LINEAR_FAST_ERROR or symptoms.fast_error > _RAISED_ERROR:
            share_of_limit = max(share_of_limit, symptoms[s] / plan.limits[s])
    detector.mismatch = too_noisy or share_of_limit > (_CLEAR_BELOW if detector.mismatch else 1.0)
    if detector.gap and detector.gap >= plan.holdover_limit:
        detector.readings_to_lock = max(detector.readings_to_lock, plan.relock_after)
    if detector.mismatch or detector.readings_to_lock or not plan.predictable:
        detector.state = SEARCHING
    else:
        detector.state = HOLDOVER if detector.gap >= plan.holdover_after else LOCKED
        if detector.locked_at < 0:
            detector.locked_at = detector.samples
