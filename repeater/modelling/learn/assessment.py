"""Test a learned model on held-out samples, beside the last value and a linear predictor."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.signals.samples import interpolated
from receiver.estimators.learned.model import LAST_VALUE, LINEAR
from receiver.estimators.learned.tracker import Tracker
from receiver.estimators.learned.training.calibration import LONGEST_HORIZON
from receiver.estimators.learned.training.filling import by_predictors
from receiver.estimators.learned.training.gaps import GapTest
from receiver.estimators.learned.training.passes import run_filter
from receiver.estimators.learned.training.train import Trained
from repeater.modelling.learn.evidence import LearnEvidence
from repeater.modelling.learn.result import LearnScore, Verdict
from repeater.modelling.recordings import HORIZON_ERROR

_TESTED = 300, 20_000, 200_000  # oscillations in the test with bursts; fewest and most samples
_FEWEST_BURSTS = 10  # a slower signal is tested with shorter bursts, or one would decide it all
_LONG_GAPS = 40
_SHOWN, _FREE_RUN = 12, 60  # oscillations in the figure
_NO_GAIN = 0.95  # of the error of the mean or the last value, from which nothing is gained on it
_CLEAR_GAIN = 0.8  # of the linear error, below which the model is better than that


class LearnAssessment(NamedTuple):
    verdict: Verdict
    reason: str
    period: float
    held_out: int
    model: LearnScore
    linear: LearnScore
    last_value: LearnScore
    covered: float
    evidence: LearnEvidence
    fill_error: float
    line_error: float


def assess(
    trained: Trained, readings: Floats, split: int, random: np.random.Generator
) -> LearnAssessment:
    """The model was trained on the readings before `split`."""
    scales, count = trained.model.scales, len(readings) - split
    period, dt = scales.period, trained.model.dt or 1.0
    y = scales.standardize(readings)
    spread = float(np.nanstd(y))
    burst_period = max(min(period, count / _FEWEST_BURSTS), 2.0)
    tested = int(np.clip(_TESTED[0] * period, *_TESTED[1:]))
    bursts = GapTest.with_bursts(y, split, burst_period, tested, random)
    length = max(1, min(ceil(LONGEST_HORIZON * period), count // 2))
    outages = GapTest.with_long_gaps(y, split, period, length, _LONG_GAPS)
    in_bursts, sigma = _estimates(trained, bursts.received)
    in_outages, _ = _estimates(trained, outages.received)

    growth, scores = {}, {}
    for name, estimate in in_bursts.items():
        growth[name] = _growth(in_outages[name], outages, length) / spread
        misses = np.abs(estimate[bursts.scored] - bursts.truth) / spread
        leads = int(np.append(growth[name] > HORIZON_ERROR, True).argmax())
        next_error = float(misses[bursts.leads == bursts.leads.min()].mean())
        gap_error = float(misses[bursts.in_gap].mean())
        scores[name] = LearnScore(next_error, gap_error, leads * dt, leads < length)
    within = np.abs(in_bursts["model"][bursts.scored] - bursts.truth) <= 2 * sigma[bursts.scored]
    by_mean = bursts.gap_error(np.zeros(len(bursts.truth))) / spread
    model, linear, last_value = scores.values()
    verdict, reason = judge(model.gap_error, linear.gap_error, last_value.gap_error, by_mean)

    def in_units(values: Floats) -> Floats:
        return scales.mean + scales.deviation * values

    first = int(bursts.scored[0])
    shown = slice(first, first + min(ceil(_SHOWN * period), count))
    free = min(max(ceil(_FREE_RUN * period), 1000), len(readings))
    evidence = LearnEvidence(
        period=period,
        first=split,
        truth=readings[split:][: shown.stop - first],
        heard=in_units(bursts.received[shown]),
        estimates={name: in_units(estimate[shown]) for name, estimate in in_bursts.items()},
        sigma=scales.deviation * sigma[shown],
        growth=growth,
        free_run=_free_run(trained, readings[:split], free),
        recording=readings[:free],
    )
    covered = float(within[bursts.in_gap].mean())
    filled, line = (error / spread for error in _errors_from_both_sides(trained, bursts))
    if filled < _NO_GAIN * by_mean:
        reason += (
            f"; repeater fill uses both sides of a gap, and should miss by about {filled:.2g}, "
            f"where a straight line misses by {line:.2g}"
        )
    scored = count, model, linear, last_value, covered
    return LearnAssessment(verdict, reason, period * dt, *scored, evidence, filled, line)


def judge(model: float, linear: float, last_value: float, mean: float) -> tuple[Verdict, str]:
    """From the error in gaps of each way to predict them."""
    misses = f"in gaps the model misses by {model:.2g} standard deviations"
    if model > _NO_GAIN * mean:
        remedy = "if it is no noise, sample it faster or record more of it"
        return "cannot be predicted", f"{misses}, and the mean by {mean:.2g}; {remedy}"
    if model > min(_CLEAR_GAIN * linear, _NO_GAIN * last_value):
        return "no better than linear", f"{misses}, and the last value by {last_value:.2g}"
    return "predictable", f"{misses}, and linear prediction by {linear:.2g}"


def _errors_from_both_sides(trained: Trained, test: GapTest) -> tuple[float, float]:
    """Of the model as a smoother, or of straight lines if they do better; and of straight lines."""
    model, heard = trained.model, test.received
    reach = replace(model.scales, low=float(np.nanmin(heard)), high=float(np.nanmax(heard)))
    smoothed = by_predictors(heard, model.predictors[LINEAR:], reach).values
    # The last gap of a pattern may run into the next pattern, and then has no true end.
    readings = np.append(np.flatnonzero(np.isfinite(heard)), len(heard))
    has_end = np.isin(readings[readings.searchsorted(test.scored)], test.scored)
    if (test.in_gap & has_end).any():
        test = replace(test, in_gap=test.in_gap & has_end)
    smoother, line = (test.gap_error(y[test.scored]) for y in (smoothed, interpolated(heard)))
    return min(smoother, line), line


def _estimates(trained: Trained, heard: Floats) -> tuple[dict[str, Floats], Floats]:
    """Each method's estimates of standardized samples, and the model's sigma."""
    model = trained.model
    scales = replace(model.scales, mean=0.0, deviation=1.0)
    found = Tracker(replace(model, scales=scales)).run(heard)
    reach = replace(scales, low=float(np.nanmin(heard)), high=float(np.nanmax(heard)))
    held, fine, coarse = (
        run_filter(rival, heard, reach)
        for rival in (model.predictors[LAST_VALUE], model.predictors[LINEAR], trained.linear)
    )
    linear = np.where(fine.variance < coarse.variance, fine.estimate, coarse.estimate)
    return {"model": found.estimate, "linear": linear, "last value": held.estimate}, found.sigma


def _growth(estimate: Floats, test: GapTest, length: int) -> Floats:
    """The mean error at each lead. One that no held-out sample has is interpolated."""
    leads = np.minimum(test.leads[test.in_gap], length)
    misses = np.abs(estimate[test.scored] - test.truth)[test.in_gap]
    counts, sums = np.bincount(leads, None, length), np.bincount(leads, misses, length)
    known = np.flatnonzero(counts)
    if not len(known):
        return np.ones(length)
    return np.interp(np.arange(length), known, sums[known] / counts[known])


def _free_run(trained: Trained, readings: Floats, count: int) -> Floats:
    """The best predictor with nothing to follow. The blend would sink to the mean instead."""
    model = trained.model
    scales, predictor = model.scales, model.predictors[model.calibration.best]
    run_up = scales.standardize(readings[-2 * predictor.recipe.lags * predictor.recipe.stride :])
    found = run_filter(predictor, np.append(run_up, np.full(count, np.nan)), scales)
    return scales.mean + scales.deviation * found.estimate[len(run_up) :]
