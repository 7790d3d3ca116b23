"""Candidates from the predictors of a learned model, each run as a fixed-lag smoother.

On chaos they beat a linear model many times over. Training takes seconds, so small predictors
first show whether a channel is of that kind.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.signals.period import spectral_period
from receiver.estimators.learned.model import Scales
from receiver.estimators.learned.predictor import Predictor, Recipe
from receiver.estimators.learned.training.filling import Filled, by_predictors
from receiver.estimators.learned.training.passes import run_filter
from receiver.estimators.learned.training.readings import scales_of
from receiver.estimators.learned.training.regression import FitSize, fit_predictors
from receiver.estimators.learned.training.search import feasible, first_recipes
from receiver.estimators.learned.training.train import THOROUGH, train
from receiver.filling.candidate import Completion, FillCandidate, folds_of

_SMALL, _SMALL_RIDGE = FitSize(rows=2000, centres=150), 1e-6
_PROMISING = 0.8  # of the error of a linear predictor
_FEWEST_TESTED = 50  # readings


def nonlinear_period(
    y: Floats, heard: Floats, best: Completion, random: np.random.Generator
) -> float | None:
    """The period at which a small predictor with analogues clearly beats a linear one, if any.

    `heard` is the channel y with more readings hidden, and `best` as the other candidates fill it.
    """
    scales, is_tested = scales_of(y), ~np.isnan(y) & (folds_of(len(y), 2) == 1)
    truth, heard = scales.standardize(y), scales.standardize(heard)
    variance = best.variance / scales.deviation**2
    signal = Filled(scales.standardize(best.values), variance, ~np.isnan(y) & ~is_tested)
    both = is_tested & np.isnan(heard), is_tested & ~np.isnan(heard)
    groups = [cells for cells in both if np.count_nonzero(cells) >= _FEWEST_TESTED]

    def errors(recipe: Recipe) -> Floats:
        """In the hidden gaps, and outside them."""
        (predictor,) = fit_predictors(signal, recipe, [_SMALL_RIDGE], _SMALL, random)
        misses = np.abs(run_filter(predictor, heard, scales).estimate - truth)
        return np.array([misses[cells].mean() for cells in groups])

    # A drift can hide the oscillation from the spectrum, but not from that of the steps.
    for period in dict.fromkeys(map(spectral_period, (best.values, np.diff(best.values)))):
        long, short = first_recipes(signal, period)
        for recipe in dict.fromkeys((long, _fine(short, signal, period))):
            linear = Recipe(recipe.stride, recipe.lags)
            if (errors(recipe) < _PROMISING * errors(linear)).any():
                return period
    return None


def trained_candidates(
    channel: int, y: Floats, period: float, random: np.random.Generator
) -> list[FillCandidate]:
    if (trained := train(y, None, THOROUGH, random, period=period)) is None:
        return []
    scales, predictors = trained.model.scales, trained.model.predictors
    if not (nonlinear := [each for each in predictors if not each.recipe.linear]):
        return []
    signal = by_predictors(scales.standardize(y), predictors[1:], scales)

    def fitted(to: Filled, recipes: Sequence[Recipe]) -> list[Predictor]:
        settings = THOROUGH.final_size, random, trained.forgetting
        return [fit_predictors(to, recipe, [recipe.ridge], *settings)[0] for recipe in recipes]

    def candidate(name: str, members: Sequence[Predictor]) -> FillCandidate:
        def trial(table: Floats) -> Completion:
            """They are fitted again, with no hidden reading as a target."""
            shown = signal._replace(arrived=~np.isnan(table[0]))
            return _smoothed(fitted(shown, [member.recipe for member in members]), scales, table)

        return FillCandidate(name, [channel], partial(_smoothed, members, scales), trial)

    first = nonlinear[0].recipe
    # The search was for gaps of half an oscillation. Shorter ones are served by closer analogues.
    closer = replace(first, memory=first.memory / 2, width=first.width / 2)
    fine = fitted(signal, [_fine(closer, signal, period)])
    return [candidate("learned predictors", nonlinear), candidate("fine learned predictor", fine)]


def _fine(recipe: Recipe, signal: Filled, period: float) -> Recipe:
    """For single samples. Means of several lose the detail of short gaps and sharp peaks."""
    return feasible(replace(recipe, stride=1), signal, period)


def _smoothed(predictors: Sequence[Predictor], scales: Scales, table: Floats) -> Completion:
    values, variance, _ = by_predictors(scales.standardize(table[0]), predictors, scales)
    values = scales.mean + scales.deviation * values
    return Completion(values[None], scales.deviation**2 * variance[None])
