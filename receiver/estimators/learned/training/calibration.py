"""Measures on held-out gaps how far each predictor, and then their blend, can be trusted."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, exp

import numpy as np

from chaoslink.arrays import Floats
from receiver.estimators.learned.lock import LEAST_RATIO, MARGINS
from receiver.estimators.learned.model import (
    FARTHEST,
    LEAD_BINS,
    STORED_SYMPTOMS,
    SYMPTOM_PLACES,
    Calibration,
    LearnedModel,
    Scales,
    lead_bin,
)
from receiver.estimators.learned.tracker import Tracker
from receiver.estimators.learned.training.gaps import GapTest, ScoredPredictor, try_predictor

_TINY = 1e-9  # the least of any calibrated ratio or error, so that none divides by zero
_COVERED = 0.97  # share of errors within 2 sigma; over 95%, as these gaps also chose the predictors
_WIDEST = 2.2  # mean sigma over mean error, however heavy the tail; a Gaussian has 1.25
# A few held-out oscillations show little of a signal, so sigma is inflated: doubled for this many.
_FEW_OSCILLATIONS, _MOST_INFLATION = 3, 3.0
_SPIKE_QUANTILE, _SPIKE_MARGIN = 0.999, 2.0  # a spike is this many times the largest errors
_USEFUL = 0.9  # of the error of guessing the mean, below which a prediction is worth making
LONGEST_HORIZON = 16  # oscillations
# One glitch in a recording must not raise the lock's limits. It shows in two stretches at most, so
# a symptom counts only up to its value in the third worst stretch, plus a share of its margin.
_STRETCHES, _BEYOND_THIRD_WORST = 10, 0.5
_SHORTEST_STRETCH = 5  # oscillations; a shorter recording is taken as it is


def error_by_lead(trial: ScoredPredictor, test: GapTest) -> Floats:
    """The predictor's mean error over what its filter expected, in each bin of leads."""
    error = test.mean_by_lead(np.abs(trial.estimate - test.truth))
    return np.maximum(trial.caution * error / test.mean_by_lead(trial.deviation), _TINY)


def calibrate(
    members: Sequence[ScoredPredictor],
    test: GapTest,
    y: Floats,
    split: int,
    scales: Scales,
    long_gaps: int,
) -> tuple[Calibration, float]:
    """Also gives the blend's error in the gaps. The members were fitted to `y` up to `split`."""
    length = max(1, min(ceil(LONGEST_HORIZON * scales.period), (len(y) - split) // 2))
    long_test = GapTest.with_long_gaps(y, split, scales.period, length, long_gaps)
    long_trials = [try_predictor(trial.predictor, long_test, scales) for trial in members]
    # Leads beyond an oscillation are rare in bursts, so the long gaps calibrate them.
    is_long = np.arange(LEAD_BINS) > lead_bin(np.array(ceil(scales.period)))
    errors = [
        np.where(is_long, error_by_lead(long, long_test), error_by_lead(short, test))
        for short, long in zip(members, long_trials, strict=True)
    ]
    draft = Calibration(
        error=np.array(errors),
        innovation=np.array([_usual_size(trial.innovations) for trial in members]),
        sigma=np.ones(LEAD_BINS),
        spike=np.inf,
        horizon=0.0,
        best=1 + int(np.argmin([trial.error for trial in members[1:]])),
        roughness=np.inf,
        symptoms=np.zeros(STORED_SYMPTOMS),
    )
    standard = replace(scales, mean=0.0, deviation=1.0)
    model = LearnedModel(None, standard, tuple(trial.predictor for trial in members), draft)
    (error, spread), (long_error, long_spread) = _errors(model, test), _errors(model, long_test)
    sigma = np.where(
        is_long, _sigma(long_error, long_spread, long_test), _sigma(error, spread, test)
    )
    next_errors = error[test.leads == 0] if (test.leads == 0).any() else error
    calibration = replace(
        draft,
        sigma=sigma
        * min(1 + _FEW_OSCILLATIONS * scales.period / (len(y) - split), _MOST_INFLATION),
        spike=_SPIKE_MARGIN * float(np.quantile(next_errors, _SPIKE_QUANTILE)),
        horizon=_horizon(long_error, long_test, length) if _useful(error, test) else 0.0,
    )
    return calibration, float(error[test.in_gap].mean())


def with_lock_limits(model: LearnedModel, readings: Floats) -> LearnedModel:
    """Note the highest roughness and symptoms that the learned signal itself shows."""
    tracker, worst = Tracker(model), []
    for stretch in np.array_split(readings, _STRETCHES):
        tracker.run(stretch)
        worst.append(tracker.detector.highest.copy())
        tracker.detector.highest[:] = 0.0
    *_, third_worst, _, symptoms = np.sort(worst, axis=0)
    if len(readings) >= _STRETCHES * _SHORTEST_STRETCH * model.scales.period:
        symptoms = np.minimum(symptoms, third_worst + _BEYOND_THIRD_WORST * np.array(MARGINS))
    stored = np.full(STORED_SYMPTOMS, FARTHEST)  # no limit to those that are not measured
    stored[SYMPTOM_PLACES] = symptoms
    roughness = float(tracker.blend.screen.most_roughness)
    calibration = replace(model.calibration, roughness=roughness, symptoms=stored)
    return replace(model, calibration=calibration)


def _usual_size(innovations: Floats) -> float:
    """A geometric mean: the size for which the means of the lock detector come out as 0."""
    sizes = np.abs(innovations) if len(innovations) else np.ones(1)
    usual = max(float(sizes.mean()), _TINY)
    for _ in range(8):
        usual = max(usual * exp(np.log(sizes / usual + LEAST_RATIO).mean()), _TINY)
    return usual


def _errors(model: LearnedModel, test: GapTest) -> tuple[Floats, Floats]:
    """The blend's error at each scored place, and the spread that it gave there."""
    found = Tracker(model, floored=False).run(test.received)
    return np.abs(found.estimate[test.scored] - test.truth), found.sigma[test.scored]


def _sigma(error: Floats, spread: Floats, test: GapTest) -> Floats:
    bins, ratio = lead_bin(test.leads), error / spread
    covering = np.empty(len(error))
    for column in np.unique(bins):
        covering[bins == column] = np.quantile(ratio[bins == column], _COVERED) / 2
    widest = _WIDEST * test.mean_by_lead(error) / test.mean_by_lead(spread)
    return np.maximum(np.minimum(test.mean_by_lead(covering), widest), _TINY)


def _useful(error: Floats, test: GapTest) -> bool:
    """Whether the sample after one that arrived is predicted better than by the mean."""
    first = test.leads == test.leads.min()
    return bool(error[first].mean() < _USEFUL * np.abs(test.truth[first]).mean())


def _horizon(error: Floats, test: GapTest, length: int) -> float:
    """The lead, in samples, at which predictions are no longer worth more than the mean."""
    gain = _USEFUL * np.abs(test.truth).mean() - error[test.in_gap]
    gain_by_lead = np.bincount(np.minimum(test.leads[test.in_gap], length - 1), gain, length)
    return float(1 + np.argmax(np.cumsum(gain_by_lead)))
