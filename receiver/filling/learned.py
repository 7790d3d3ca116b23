"""Candidates from the predictors of a learned model, each run as a fixed-lag smoother.

On chaos they beat a linear model many times over. Training takes seconds, so small predictors
first show whether a channel is of that kind.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Flags, Floats
from chaoslink.signals.period import spectral_period
from receiver.estimators.learned.predictor import Predictor, Recipe
from receiver.estimators.learned.training.filling import Filled, by_predictors
from receiver.estimators.learned.training.passes import run_filter
from receiver.estimators.learned.training.readings import scales_of
from receiver.estimators.learned.training.regression import FitSize, fit_predictors
from receiver.estimators.learned.training.search import feasible, first_recipes
from receiver.estimators.learned.training.train import THOROUGH, train
from receiver.filling.candidate import Completion, FillCandidate, folds_of
from receiver.filling.smoother import LearnedSmoother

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


class LearnedFit(NamedTuple):
    smoothers: list[LearnedSmoother]
    signal: Filled  # that they were fitted to
    forgetting: float
    random: np.random.Generator

    def predictor(self, recipe: Recipe, shown: Flags) -> Predictor:
        """With only the readings that are `shown` as its targets."""
        settings = THOROUGH.final_size, self.random, self.forgetting
        signal = self.signal._replace(arrived=shown)
        return fit_predictors(signal, recipe, [recipe.ridge], *settings)[0]

    def refitted(self, smoother: LearnedSmoother, shown: Flags) -> LearnedSmoother:
        predictors = tuple(self.predictor(each.recipe, shown) for each in smoother.predictors)
        return smoother._replace(predictors=predictors)


def trained_fit(y: Floats, period: float, random: np.random.Generator) -> LearnedFit | None:
    """It has two smoothers: the predictors that the search finds, and a fine one."""
    if (trained := train(y, None, THOROUGH, random, period=period)) is None:
        return None
    scales, predictors = trained.model.scales, trained.model.predictors
    if not (nonlinear := tuple(each for each in predictors if not each.recipe.linear)):
        return None
    signal = by_predictors(scales.standardize(y), predictors[1:], scales)
    fit = LearnedFit([LearnedSmoother(nonlinear, scales)], signal, trained.forgetting, random)
    first = nonlinear[0].recipe
    # The search was for gaps of half an oscillation. Shorter ones are served by closer analogues.
    closer = replace(first, memory=first.memory / 2, width=first.width / 2)
    fine = fit.predictor(_fine(closer, signal, period), signal.arrived)
    fit.smoothers.append(LearnedSmoother((fine,), scales))
    return fit


def trained_candidates(
    channel: int, y: Floats, period: float, random: np.random.Generator
) -> list[FillCandidate]:
    if (fit := trained_fit(y, period, random)) is None:
        return []

    def trial(smoother: LearnedSmoother, table: Floats) -> Completion:
        """They are fitted again, with no hidden reading as a target."""
        return fit.refitted(smoother, ~np.isnan(table[0])).fill(table)

    named = zip(("learned predictors", "fine learned predictor"), fit.smoothers, strict=True)
    return [FillCandidate(name, [channel], each.fill, partial(trial, each)) for name, each in named]


def _fine(recipe: Recipe, signal: Filled, period: float) -> Recipe:
    """For single samples. Means of several lose the detail of short gaps and sharp peaks."""
    return feasible(replace(recipe, stride=1), signal, period)
