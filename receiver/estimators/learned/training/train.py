"""Training, step by step: find the scales, try predictors, blend the best, and calibrate."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from chaoslink.arrays import Floats
from receiver.estimators.learned.loading import UnsoundModel, model_from
from receiver.estimators.learned.model import LearnedModel, Scales
from receiver.estimators.learned.predictor import MAX_ANALOGUES, Predictor, last_value
from receiver.estimators.learned.training import filling
from receiver.estimators.learned.training.calibration import calibrate, with_lock_limits
from receiver.estimators.learned.training.gaps import GapTest, ScoredPredictor, try_predictor
from receiver.estimators.learned.training.readings import FEWEST_READINGS, scales_of
from receiver.estimators.learned.training.regression import FitSize, fit_predictors
from receiver.estimators.learned.training.search import (
    LINEAR_SIZE,
    PredictorSearch,
    TrainingBudget,
    best_of,
    first_recipes,
)

THOROUGH = TrainingBudget(
    recipes=12,
    trial_size=FitSize(4000, 300),
    final_size=FitSize(8000, MAX_ANALOGUES),
    test_samples=16_000,
    long_gaps=24,
)
QUICK = TrainingBudget(
    recipes=3,
    trial_size=FitSize(3000, 250),
    final_size=FitSize(5000, 450),
    test_samples=8_000,
    long_gaps=8,
)

_HELD_OUT = 0.25  # of the readings, at the end
_MOST_HELD_OUT = 400  # oscillations, unless they are fewer samples than the budget tests
_TESTED = 60, 1000  # oscillations: the fewest that tell predictors apart, and the most worth it
_LAST_VALUE_CAUTION = 2.5  # it is far off if a gap opens on a peak, as of an ECG
_REFILLS = 2  # rounds of filling the lost samples with the predictors, and fitting them again


class Trained(NamedTuple):
    model: LearnedModel
    test: GapTest  # that chose and calibrated its predictors
    gap_error: float  # in that test, before they were fitted to the held-out samples too
    linear: Predictor  # the best linear one, to compare with
    forgetting: float = 0.0  # with which its analogues were fitted; see `fit_predictors`


def train(
    readings: Floats,
    dt: float | None,
    budget: TrainingBudget,
    random: np.random.Generator,
    previous: LearnedModel | None = None,
    on_fit: Callable[[], None] = lambda: None,
    period: float | None = None,
) -> Trained | None:
    """`readings` come from `readings_of`, and pass `can_learn`. None if no sound model results.

    A `previous` model of the same signal gives the search its start, and fills the lost samples.
    The `period` is by default that of the spectrum.
    """
    # The matrices are small, and with one thread the result does not depend on the machine's cores.
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        try:
            scales = scales_of(readings)
            scales = replace(scales, period=period or scales.period)
            trained = _Training(readings, scales, budget, random, previous, on_fit).run(dt)
            return trained._replace(model=model_from(trained.model.arrays(), dt))
        except (np.linalg.LinAlgError, UnsoundModel):
            return None


@cache
def compile_training() -> None:
    """Train once on next to nothing, so that no later training compiles or imports anything."""
    random = np.random.default_rng(0)
    train(random.standard_normal(FEWEST_READINGS), None, QUICK._replace(test_samples=0), random)


class _Training:
    def __init__(
        self,
        readings: Floats,
        scales: Scales,
        budget: TrainingBudget,
        random: np.random.Generator,
        previous: LearnedModel | None,
        on_fit: Callable[[], None],
    ) -> None:
        self.readings, self.budget, self.previous = readings, budget, previous
        self.scales = scales
        y = self.y = scales.standardize(readings)
        arrived = np.flatnonzero(np.isfinite(y))
        most_held_out = max(round(_MOST_HELD_OUT * scales.period), budget.test_samples)
        self.split = max(
            int(arrived[round((1 - _HELD_OUT) * len(arrived))]), len(y) - most_held_out
        )
        samples = int(np.clip(budget.test_samples, *np.multiply(_TESTED, scales.period)))
        test = GapTest.with_bursts(y, self.split, scales.period, samples, random)
        self.signal = _first_fill(readings, scales, previous)
        self.search = PredictorSearch(self.signal.head(self.split), test, scales, random, on_fit)
        self.refills = 0 if len(arrived) == len(y) else 1 if previous else _REFILLS

    def run(self, dt: float | None) -> Trained:
        linear, test = self._try_linear(), self.search.test
        members = self._choose_members(linear)
        calibration, gap_error = calibrate(
            members, test, self.y, self.split, self.scales, self.budget.long_gaps
        )
        predictors = members[0].predictor, *map(self._fit_to_all, members[1:])
        model = LearnedModel(dt, self.scales, predictors, calibration)
        best_linear = self._fit_to_all(best_of(linear))
        model = with_lock_limits(model, self.readings)
        return Trained(model, test, gap_error, best_linear, self.search.forgetting)

    def _try_linear(self) -> list[ScoredPredictor]:
        linear = [self.search.attempt(recipe) for recipe in self.search.linear_recipes()]
        for _ in range(0 if self.previous else self.refills):
            self._refill([_finest(linear), best_of(linear)])
            linear = [self._refit(trial, LINEAR_SIZE, retune=True) for trial in linear]
        return linear

    def _choose_members(self, linear: list[ScoredPredictor]) -> list[ScoredPredictor]:
        """The last value, the best linear predictor of single samples, and what improves them."""
        search, budget = self.search, self.budget
        earlier = [p.recipe for p in (self.previous.predictors if self.previous else ())]
        starts = [recipe for recipe in earlier if not recipe.linear][:1]
        starts += first_recipes(search.signal, self.scales.period)
        pool = linear + search.descend(starts[: max(2, budget.recipes // 4)], budget)
        members = search.choose([self._last_value(best_of(linear)), _finest(linear)], pool)
        for remaining in reversed(range(max(self.refills, 1))):
            if self.refills:
                self._refill(members[1:])
            size = budget.trial_size if remaining else budget.final_size
            members[1:] = [self._refit(trial, size, retune=not remaining) for trial in members[1:]]
        return search.choose(members[:2], members[2:])  # after the refit, some may no longer help

    def _last_value(self, linear: ScoredPredictor) -> ScoredPredictor:
        arrived = np.flatnonzero(np.isfinite(self.y))
        step_variance = float(np.mean(np.diff(self.y[arrived]) ** 2 / np.diff(arrived)))
        trial = try_predictor(last_value(step_variance), self.search.test, self.scales)
        return trial if trial.error < linear.error else trial._replace(caution=_LAST_VALUE_CAUTION)

    def _refill(self, trials: Sequence[ScoredPredictor]) -> None:
        predictors = list(dict.fromkeys(trial.predictor for trial in trials))
        self.signal = filling.by_predictors(self.y, predictors, self.scales)
        self.search.signal = self.signal.head(self.split)

    def _refit(self, trial: ScoredPredictor, size: FitSize, retune: bool) -> ScoredPredictor:
        """The same recipe fitted anew, or the old fit if that was better."""
        recipe = trial.predictor.recipe
        if recipe.linear and not self.refills:
            return trial
        again = self.search.attempt(recipe, LINEAR_SIZE if recipe.linear else size, retune)
        return best_of([again, trial])

    def _fit_to_all(self, trial: ScoredPredictor) -> Predictor:
        """With the held-out samples too. The variances stay those that were calibrated."""
        tested, recipe = trial.predictor, trial.predictor.recipe
        size = LINEAR_SIZE if recipe.linear else self.budget.final_size
        random, forgetting = self.search.random, 0.0 if recipe.linear else self.search.forgetting
        fitted = fit_predictors(self.signal, recipe, [recipe.ridge], size, random, forgetting)[0]
        fitted = replace(
            fitted, knot_variance=tested.knot_variance, sample_variance=tested.sample_variance
        )
        if recipe.linear:
            return fitted
        # It has now seen the test's samples, so only an unstable fit does worse there.
        unstable = try_predictor(fitted, self.search.test, self.scales).error > trial.error
        return tested if unstable else fitted


def _first_fill(readings: Floats, scales: Scales, previous: LearnedModel | None) -> filling.Filled:
    y = scales.standardize(readings)
    if previous is None or np.isfinite(y).all():
        return filling.by_straight_lines(y, scales.period)
    old = previous.scales
    old_y = old.standardize(readings)
    reach = replace(old, low=float(np.nanmin(old_y)), high=float(np.nanmax(old_y)))
    values, variance, arrived = filling.by_predictors(old_y, previous.predictors[1:], reach)
    values = np.where(arrived, y, scales.standardize(old.mean + old.deviation * values))
    return filling.Filled(values, variance * (old.deviation / scales.deviation) ** 2, arrived)


def _finest(linear: Sequence[ScoredPredictor]) -> ScoredPredictor:
    """The best of those that predict single samples."""
    return best_of([trial for trial in linear if trial.predictor.recipe.stride == 1])
