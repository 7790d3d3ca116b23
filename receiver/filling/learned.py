"""Candidates from the predictors of a learned model, each run as a fixed-lag smoother.

On chaos they beat a linear model many times over. Training takes seconds, so a small predictor
first shows whether a channel is of that kind.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import numpy as np

from chaoslink.arrays import Floats
from receiver.estimators.learned.model import Scales
from receiver.estimators.learned.predictor import Predictor, Recipe
from receiver.estimators.learned.training.filling import Filled, by_predictors
from receiver.estimators.learned.training.readings import scales_of
from receiver.estimators.learned.training.regression import FitSize, fit_predictors
from receiver.estimators.learned.training.search import feasible, first_recipes
from receiver.estimators.learned.training.train import THOROUGH, train
from receiver.filling.candidate import FOLDS, Candidate, Completion, cross_validated, folds_of

_SMALL, _SMALL_RIDGE = FitSize(rows=2000, centres=150), 1e-6
_RUN_UP = 4  # oscillations that a filter sees before a stretch of a trial, and after it


def small_candidate(
    channel: int, y: Floats, best: Completion, random: np.random.Generator
) -> Candidate:
    """`best` is the channel y as the other candidates fill it."""
    scales = scales_of(y)
    variance = best.variance / scales.deviation**2
    signal = Filled(scales.standardize(best.values), variance, ~np.isnan(y))
    fitter = _Fitter(channel, signal, scales, _SMALL, 0.0, random)
    recipes = [replace(r, ridge=_SMALL_RIDGE) for r in first_recipes(signal, scales.period)]
    return fitter.candidate("small learned predictors", fitter.fit(recipes), folds=2)


def trained_candidates(channel: int, y: Floats, random: np.random.Generator) -> list[Candidate]:
    if (trained := train(y, None, THOROUGH, random)) is None:
        return []
    scales, predictors = trained.model.scales, trained.model.predictors
    if not (nonlinear := [each for each in predictors if not each.recipe.linear]):
        return []
    signal = by_predictors(scales.standardize(y), predictors[1:], scales)
    fitter = _Fitter(channel, signal, scales, THOROUGH.final_size, trained.forgetting, random)
    candidates = [fitter.candidate("learned predictors", nonlinear)]
    if (first := nonlinear[0].recipe).stride > 1:  # averaging loses detail that short gaps need
        fine = fitter.fit([feasible(replace(first, stride=1), signal, scales.period)])
        candidates.append(fitter.candidate("fine learned predictor", fine))
    return candidates


@dataclass(frozen=True)
class _Fitter:
    channel: int
    signal: Filled
    scales: Scales
    size: FitSize
    forgetting: float
    random: np.random.Generator

    def fit(self, recipes: Sequence[Recipe]) -> list[Predictor]:
        settings = self.size, self.random, self.forgetting
        return [fit_predictors(self.signal, each, [each.ridge], *settings)[0] for each in recipes]

    def candidate(
        self, name: str, predictors: Sequence[Predictor], folds: int = FOLDS
    ) -> Candidate:
        rows, held_out = len(self.signal.values), []
        for fold in range(folds):
            others = self.signal.arrived & (folds_of(rows, folds) != fold)
            without = replace(self, signal=self.signal._replace(arrived=others))
            refitted = without.fit([predictor.recipe for predictor in predictors])
            held_out.append(partial(_smoothed, refitted, self.scales))
        trial = cross_validated(held_out, rows, margin=ceil(_RUN_UP * self.scales.period))
        return Candidate(name, [self.channel], partial(_smoothed, predictors, self.scales), trial)


def _smoothed(predictors: Sequence[Predictor], scales: Scales, table: Floats) -> Completion:
    values, variance, _ = by_predictors(scales.standardize(table[0]), predictors, scales)
    values = scales.mean + scales.deviation * values
    return Completion(values[None], scales.deviation**2 * variance[None])
