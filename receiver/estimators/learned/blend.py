"""The loop over samples. Every filter predicts the next one, and the estimate is a weighted mean.

A filter's weight falls with the error that it is expected to make just then: its own standard
deviation, scaled by how it did in training and by how it has done lately.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self, TypeVar

import numpy as np

from chaoslink.arrays import Codes, Floats
from chaoslink.dynamics.jit.loops import routine
from chaoslink.dynamics.jit.notices import announced
from chaoslink.dynamics.jit.records import Record
from chaoslink.stream.protocol.limits import MAX_VALUE
from receiver.estimators.learned import baseline, error_bar, lock, screening
from receiver.estimators.learned.filter import FilterPlan, FilterState, predict, update
from receiver.estimators.learned.model import FARTHEST, LEAD_BINS, MAX_PREDICTORS

Number = TypeVar("Number", float, Floats)

_WORSE_THAN_OURS = 2.0  # times our sigma: a relay's estimate with a larger one counts as lost


class BlendPlan(Record):
    """What stays the same while a model runs. Blend has what changes."""

    mean_value: float
    deviation: float
    full_gap: float  # samples; a shorter gap corrects sigma, and is corrected, in proportion
    least_sigma: float
    slow_rate: float  # per sample, at which errors and jumps are forgotten
    quick_rate: float  # the same for errors during a mismatch, so that its end is soon noticed
    floored: bool  # sigma has its floor; not so while training calibrates it
    error: Annotated[Floats, (MAX_PREDICTORS, LEAD_BINS)]  # as in Calibration
    sigma: Annotated[Floats, (LEAD_BINS,)]
    screen: screening.ScreeningPlan
    lock: lock.LockPlan


class Blend(Record):
    """Values are in standard deviations from the signal's mean."""

    weighted_mean: float  # of the filters' estimates of the next sample
    estimate: float  # the same, unless holding the last reading has lately been better
    sigma: float
    floored_sigma: float  # as given out
    lead: int  # samples since the last one that was used
    log_gap_factor: float  # see error_bar.py
    jumps: error_bar.JumpSums
    errors: baseline.RecentErrors
    screen: screening.ScreeningState
    lock: lock.ChangeDetector
    ready: bool  # the filters have predicted the next sample


class Estimates(NamedTuple):
    estimate: Floats
    sigma: Floats
    state: Codes

    @classmethod
    def empty(cls, count: int) -> Self:
        return cls(np.empty(count), np.empty(count), np.empty(count, np.uint8))

    def between(self, start: int, stop: int) -> Self:
        return type(self)(self.estimate[start:stop], self.sigma[start:stop], self.state[start:stop])


@announced("the tracker of learned models")
@routine
def track(
    plans: Sequence[BlendPlan],
    filter_plans: Sequence[FilterPlan],
    blends: Sequence[Blend],
    filters: Sequence[FilterState],
    samples: Floats,
    declared: Floats,
    out: Estimates,
) -> int:
    """Returns how many samples it took: it stops early after one that changes `mismatch`.

    `declared` is empty, or as in `Estimator.track_relayed`.
    """
    plan, blend = plans[0], blends[0]
    screen, detector = blend.screen, blend.lock
    mismatch = detector.mismatch
    if not blend.ready:
        _predict(plan, filter_plans, blend, filters)
    for k in range(len(samples)):
        out.estimate[k] = plan.mean_value + plan.deviation * blend.estimate
        out.sigma[k], out.state[k] = plan.deviation * blend.floored_sigma, detector.state
        y = np.nan
        if abs(samples[k]) <= MAX_VALUE:
            y = min(max((samples[k] - plan.mean_value) / plan.deviation, -FARTHEST), FARTHEST)
        relay_sigma = min(declared[k] / plan.deviation, FARTHEST) if len(declared) else 0.0
        relay_sigma = relay_sigma if relay_sigma > 0 else 0.0
        y = _take_reading(plan, blend, y, relay_sigma)
        noise = screen.noise + relay_sigma**2
        for i in range(len(filters)):
            update(filter_plans[i], filters[i], y, noise, screen.low, screen.high)
            lock.note_innovation(plan.lock, detector, i, filters[i].innovation)
        lock.update_state(plan.lock, detector, screen.noise >= screening.MOST_NOISE, screen.repeats)
        if mismatch and not detector.mismatch:
            baseline.reset_if_behind(blend.errors)
        _predict(plan, filter_plans, blend, filters)
        if detector.mismatch != mismatch:
            return k + 1
    return len(samples)


@routine
def weight(expected_error: Number) -> Number:
    """Steeper than 1 / variance, because the predictors' errors are far from independent."""
    return 1 / (expected_error * expected_error * expected_error * expected_error)


@routine
def _predict(
    plan: BlendPlan,
    filter_plans: Sequence[FilterPlan],
    blend: Blend,
    filters: Sequence[FilterState],
) -> None:
    """Set the next sample's estimate and sigma.

    Sigma starts from the standard deviation of the mixture of the filters' predictions, so it grows
    where they disagree. It is at most the signal's range, within which the estimate stays.
    """
    screen, column = blend.screen, 0
    while blend.lead >> column and column < LEAD_BINS - 1:  # as `lead_bin`
        column += 1
    total = first_moment = second_moment = 0.0
    for i in range(len(filters)):
        predict(filter_plans[i], filters[i], screen.low, screen.high)
        expected = plan.error[i, column] * np.sqrt(filters[i].variance) * blend.lock.error_ratio[i]
        share, offset = weight(expected), filters[i].estimate - filters[0].estimate
        total += share
        first_moment += share * offset
        second_moment += share * (offset * offset + expected * expected)
    offset = first_moment / total
    spread = np.sqrt(max(second_moment / total - offset * offset, 1e-20))
    blend.estimate = blend.weighted_mean = filters[0].estimate + offset
    if baseline.holding_is_better(blend.errors):
        blend.estimate = screening.held_value(screen)
        spread = np.hypot(spread, screen.last_accepted - blend.weighted_mean)  # either may be right
    spread *= np.exp(_gap_share(plan, blend) * blend.log_gap_factor)
    blend.sigma = min(plan.sigma[column] * spread, screen.high - screen.low)
    blend.floored_sigma = max(blend.sigma, _floor(plan, blend)) if plan.floored else blend.sigma
    blend.ready = True


@routine
def _gap_share(plan: BlendPlan, blend: Blend) -> float:
    return min(blend.lead / plan.full_gap, 1.0)


@routine
def _floor(plan: BlendPlan, blend: Blend) -> float:
    """Allows for a jump to come, and for a rejected reading that may have been one.

    A model that does far better than holding predicts the signal's moves, and gets a lower floor.
    """
    screen = blend.screen
    to_come = error_bar.jump_deviation(blend.jumps, blend.lead + 1)
    rejected = abs(screen.last_reading - screen.last_accepted) / error_bar.COVERED_SIGMAS
    return baseline.unpredicted_share(blend.errors) * max(to_come, rejected, plan.least_sigma)


@routine
def _take_reading(plan: BlendPlan, blend: Blend, y: float, relay_sigma: float) -> float:
    """Screen y, and note the errors that it reveals. Returns it, or NaN if it is not to be used.

    `relay_sigma` is 0 for a measurement. Otherwise y is a relay's estimate, and reveals no error.
    """
    screen, detector = blend.screen, blend.lock
    after_gap = detector.gap > 0
    lock.note_sample(plan.lock, detector, y - blend.estimate)
    if relay_sigma > _WORSE_THAN_OURS * blend.sigma:
        y = np.nan
    held = screening.held_value(screen)
    error = screening.smaller_error(screen, y, blend.weighted_mean)
    y = screening.accept(
        plan.screen, screen, y, error, np.hypot(blend.sigma, relay_sigma), after_gap
    )
    if not (np.isnan(y) or relay_sigma):
        if blend.lead:
            blend.log_gap_factor = error_bar.corrected_log_factor(
                blend.log_gap_factor, abs(y - blend.estimate), blend.sigma, _gap_share(plan, blend)
            )
        if detector.samples > detector.lost + 1:  # the first reading has none before it
            _compare_with_holding(plan, blend, y, held)
            error_bar.note_jump(
                blend.jumps, abs(error), blend.sigma, blend.lead + 1, plan.slow_rate
            )
    blend.lead = blend.lead + 1 if np.isnan(y) else 0
    return y


@routine
def _compare_with_holding(plan: BlendPlan, blend: Blend, y: float, held: float) -> None:
    """A long gap counts as no more than a full one, since both do badly at its end."""
    by_model, by_holding = abs(y - blend.weighted_mean), abs(y - held)
    rate = plan.quick_rate if blend.lock.mismatch else plan.slow_rate
    samples = min(blend.lead + 1, plan.full_gap)
    baseline.note(blend.errors, by_model, by_holding, blend.sigma, samples, rate)
