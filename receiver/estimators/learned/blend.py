"""The loop over samples: every filter predicts, and each counts by how well it is likely to."""

from collections.abc import Sequence
from typing import Annotated, TypeVar

import numpy as np

from chaoslink.arrays import Codes, Floats
from chaoslink.dynamics.jit.notices import announced
from chaoslink.dynamics.jit.records import Record
from chaoslink.stream.protocol.limits import MAX_VALUE
from receiver.estimators.learned import baseline, jumps, lock, screening
from receiver.estimators.learned.filter import Filter, Rule, predict, update
from receiver.estimators.learned.model import FARTHEST, LEAD_BINS, MAX_PREDICTORS
from receiver.estimators.learned.vectors import routine

Number = TypeVar("Number", float, Floats)

_SIGMA_PER_MISS = 2.6  # sigma over the errors' geometric mean: 1.9 if Gaussian, more in heavy tails
_GAP_MEMORY = 12  # full gaps
_WORSE_THAN_OURS = 2.0  # times our sigma: a relay's estimate with a larger one counts as lost
_MOST_WIDENING = 1.4  # a logarithm: sigma is corrected up to fourfold either way


class Plan(Record):
    """What stays the same while a model runs. Blend has what changes."""

    mean_value: float
    deviation: float
    full_gap: float  # samples; a shorter gap corrects sigma, and is corrected, in proportion
    least_sigma: float
    slow_rate: float  # per sample, at which errors and jumps are forgotten
    quick_rate: float  # the same for errors, while the signal is not the one that was learned
    floored: bool  # sigma has its floor; not so while training calibrates it
    error: Annotated[Floats, (MAX_PREDICTORS, LEAD_BINS)]
    sigma: Annotated[Floats, (LEAD_BINS,)]
    screen: screening.Limits
    lock: lock.Limits


class Blend(Record):
    estimate: float  # of the next sample, in standard deviations from the mean
    sigma: float  # as calibrated
    floored_sigma: float  # as given out
    blended: float  # the estimate, unless holding the last reading has lately been better
    lead: int  # samples since the last one that was used
    widening: float  # the logarithm of the factor by which recent gaps correct sigma in a gap
    comparison: baseline.Comparison
    jumps: jumps.Jumps
    screen: screening.Screen
    lock: lock.Detector
    ready: bool  # the filters have predicted the next sample


@routine
def weight(expected_error: Number) -> Number:
    """Steeper than 1 / variance, because the predictors' errors are far from independent."""
    return 1 / (expected_error * expected_error * expected_error * expected_error)


@routine
def _foresee(plan: Plan, rules: Sequence[Rule], blend: Blend, filters: Sequence[Filter]) -> None:
    column = 0
    while blend.lead >> column and column < LEAD_BINS - 1:
        column += 1
    total = first = second = 0.0
    for i in range(len(rules)):
        predict(rules[i], filters[i], blend.screen.low, blend.screen.high)
        expected = plan.error[i, column] * np.sqrt(filters[i].variance) * blend.lock.surprise[i]
        share, offset = weight(expected), filters[i].estimate - filters[0].estimate
        total += share
        first += share * offset
        second += share * (offset * offset + expected * expected)
    offset = first / total
    spread = np.sqrt(max(second / total - offset * offset, 1e-20))
    blend.estimate = blend.blended = filters[0].estimate + offset
    if baseline.holding_is_better(blend.comparison):
        blend.estimate = screening.held_value(blend.screen)
        spread = np.hypot(spread, blend.screen.last_admitted - blend.blended)
    spread *= np.exp(min(blend.lead / plan.full_gap, 1.0) * blend.widening)
    blend.sigma = min(plan.sigma[column] * spread, blend.screen.high - blend.screen.low)
    blend.floored_sigma = max(blend.sigma, _floor(plan, blend)) if plan.floored else blend.sigma
    blend.ready = True


@routine
def _floor(plan: Plan, blend: Blend) -> float:
    """Allows for a jump to come, and for a rejected reading that may have been one."""
    to_come = jumps.deviation(blend.jumps, blend.lead + 1)
    rejected = abs(blend.screen.last_reading - blend.screen.last_admitted) / jumps.COVERED_SIGMAS
    return baseline.unforeseen_share(blend.comparison) * max(to_come, rejected, plan.least_sigma)


@routine
def _correct_sigma(plan: Plan, blend: Blend, missed: float) -> None:
    """The end of a gap shows how far the estimate strayed. Held-out gaps were few, and are past."""
    excess = np.log(_SIGMA_PER_MISS * missed / blend.sigma + lock.LEAST_SURPRISE)
    widening = blend.widening + min(blend.lead / plan.full_gap, 1.0) * excess / _GAP_MEMORY
    blend.widening = min(max(widening, -_MOST_WIDENING), _MOST_WIDENING)


@routine
def _note_errors(plan: Plan, blend: Blend, y: float, held: float, missed: float) -> None:
    """`held` is what holding the last reading gave for y, and `missed` is its `screening.miss`."""
    samples, by_model, by_holding = blend.lead + 1, abs(y - blend.blended), abs(y - held)
    rate = plan.quick_rate if blend.lock.mismatch else plan.slow_rate
    counted = min(samples, plan.full_gap)
    baseline.note(blend.comparison, by_model, by_holding, blend.sigma, counted, rate)
    jumps.note(blend.jumps, abs(missed), blend.sigma, samples, plan.slow_rate)


@announced("the tracker of learned models")
@routine
def track(
    plans: Sequence[Plan], rules: Sequence[Rule], blends: Sequence[Blend],
    filters: Sequence[Filter], samples: Floats, declared: Floats, estimate: Floats, sigma: Floats,
    state: Codes,
) -> int:  # fmt: skip
    """Returns how many samples it took: it stops early after one that changes `mismatch`.

    `declared` is empty, or as in `Estimator.track_relayed`.
    """
    plan, blend = plans[0], blends[0]
    screen, detector = blend.screen, blend.lock
    mismatch = detector.mismatch
    if not blend.ready:
        _foresee(plan, rules, blend, filters)
    for k in range(len(samples)):
        estimate[k] = plan.mean_value + plan.deviation * blend.estimate
        sigma[k], state[k] = plan.deviation * blend.floored_sigma, detector.state
        y = np.nan
        if abs(samples[k]) <= MAX_VALUE:
            y = min(max((samples[k] - plan.mean_value) / plan.deviation, -FARTHEST), FARTHEST)
        after_gap = detector.gap > 0
        lock.count(plan.lock, detector, y - blend.estimate)
        doubt = min(declared[k] / plan.deviation, FARTHEST) if len(declared) else 0.0
        doubt = doubt if doubt > 0 else 0.0
        if doubt > _WORSE_THAN_OURS * blend.sigma:
            y = np.nan
        held, missed = screening.held_value(screen), screening.miss(screen, y, blend.blended)
        y = screening.admit(plan.screen, screen, y, missed, np.hypot(blend.sigma, doubt), after_gap)
        if not (np.isnan(y) or doubt):
            if blend.lead:
                _correct_sigma(plan, blend, abs(y - blend.estimate))
            if detector.samples > detector.lost + 1:  # the first reading has none before it
                _note_errors(plan, blend, y, held, missed)
        blend.lead = blend.lead + 1 if np.isnan(y) else 0
        for i in range(len(rules)):
            update(rules[i], filters[i], y, screen.noise + doubt**2, screen.low, screen.high)
            lock.weigh(plan.lock, detector, i, filters[i].innovation)
        lock.judge(plan.lock, detector, screen.noise >= screening.MOST_NOISE, screen.repeats)
        if mismatch and not detector.mismatch:
            baseline.forget_deficit(blend.comparison)
        _foresee(plan, rules, blend, filters)
        if detector.mismatch != mismatch:
            return k + 1
    return len(samples)
