"""Tries recipes for predictors, and picks the few whose blend fills held-out gaps best."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from receiver.estimators.learned.blend import weight
from receiver.estimators.learned.model import MAX_PREDICTORS, Scales, lead_bin
from receiver.estimators.learned.predictor import (
    AHEAD,
    MAX_ANALOGUE_LAGS,
    MAX_ANALOGUES,
    MAX_COMPONENTS,
    MAX_LAGS,
    Recipe,
)
from receiver.estimators.learned.training.calibration import error_by_lead
from receiver.estimators.learned.training.filling import Filled
from receiver.estimators.learned.training.gaps import GapTest, ScoredPredictor, try_predictor
from receiver.estimators.learned.training.regression import FitSize, fit_predictors

LINEAR_SIZE = FitSize(rows=12_000, centres=0)
_LINEAR_RIDGES = 1e-10, 1e-5, 1e-2
_RIDGE_STEP = 30.0  # a fit with analogues also tries this much more and less than its recipe's
_RIDGE_RANGE = 1e-12, 1e-2
_KNOTS_PER_OSCILLATION = 20  # to start from; fewer lose harmonics, and more let noise in
_WINDOW_MEMORIES = 2.5  # a window ends where a knot's part in the distance has fallen to 8%
# Oscillations that a first recipe remembers. The shorter serves where the strongest line of the
# spectrum is a pattern of several swings.
_FIRST_MEMORIES = 0.8, 0.3
_FORGETTING = 4.0  # for a sensor that drifts: the last quarter then has two thirds of the weight
_DRIFTING = 0.93  # of the error without forgetting: so much less is seldom luck
_FEWEST_LAGS = 4  # of a predictor with analogues
_SAMPLES_PER_LAG = 8  # that must have arrived
_WORTHWHILE = 0.985  # a change must lower the error to this share
# A few held-out gaps rank similar predictors by luck, so it is safer to blend several.
_ENSEMBLE = 3  # predictors with analogues
_HARMLESS = 1.02  # the factor by which one of those may raise the blend's error in the test
_MOST_WORK = 80_000  # multiplications a sample by all filters, at worst; about 12 µs


class TrainingBudget(NamedTuple):
    recipes: int  # with analogues, to try
    trial_size: FitSize
    final_size: FitSize
    test_samples: int
    long_gaps: int  # from which the horizon is measured


@dataclass
class PredictorSearch:
    signal: Filled  # the part that is not held out
    test: GapTest
    scales: Scales
    random: np.random.Generator
    on_fit: Callable[[], None]
    forgetting: float = 0.0

    def attempt(
        self, recipe: Recipe, size: FitSize = LINEAR_SIZE, retune: bool = True
    ) -> ScoredPredictor:
        """The recipe fitted and tested, with its best ridge if `retune`."""
        ridges: Sequence[float] = (recipe.ridge,)
        if retune:
            near = np.clip(recipe.ridge * _RIDGE_STEP ** np.arange(-1, 2), *_RIDGE_RANGE)
            ridges = _LINEAR_RIDGES if recipe.linear else sorted(set(near.tolist()))
        fitted = fit_predictors(self.signal, recipe, ridges, size, self.random, self.forgetting)
        self.on_fit()
        return best_of([try_predictor(each, self.test, self.scales) for each in fitted])

    def linear_recipes(self) -> list[Recipe]:
        """Sample by sample first, then on knots so coarse that a window spans oscillations."""
        period = self.scales.period
        strides = {max(1, round(period / knots)) for knots in (160, 32, 8)}
        shapes: list[tuple[int, float]] = [(1, 24), (1, MAX_LAGS)]
        shapes += [(s, min(MAX_LAGS, max(48, 4 * period / s))) for s in sorted(strides - {1})]
        return list(dict.fromkeys(Recipe(s, _lags(self.signal, s, lags)) for s, lags in shapes))

    def _try_forgetting(self, steady: ScoredPredictor, size: FitSize) -> ScoredPredictor:
        """From now on favour the recent samples, if that makes this trial clearly better."""
        self.forgetting = _FORGETTING
        recent = self.attempt(steady.predictor.recipe, size)
        if recent.error < _DRIFTING * steady.error:
            return recent
        self.forgetting = 0.0
        return steady

    def _moves(self) -> list[Callable[[Recipe], Recipe]]:
        moves: list[Callable[[Recipe], Recipe]] = [
            lambda r: replace(r, memory=r.memory / 1.7),
            lambda r: replace(r, width=r.width * 2),
            lambda r: replace(r, stride=round(r.stride / 1.7)),
            lambda r: replace(r, memory=r.memory * 1.7),
            lambda r: replace(r, width=r.width / 2),
            lambda r: replace(r, stride=round(r.stride * 1.7)),
            lambda r: replace(r, components=round(r.components / 1.6)),
            lambda r: replace(r, components=round(r.components * 1.6)),
        ]
        first = self.random.integers(len(moves))  # a short search then differs from the last one
        return moves[first:] + moves[:first]

    def descend(self, starts: Sequence[Recipe], budget: TrainingBudget) -> list[ScoredPredictor]:
        """A pattern search: change one choice at a time, and repeat a change while it helps."""
        trials: dict[Recipe, ScoredPredictor] = {}

        def improves(recipe: Recipe) -> bool:
            recipe = feasible(recipe, self.signal, self.scales.period)
            key = replace(recipe, ridge=0, memory=round(recipe.memory, 3))
            if key in trials or len(trials) >= budget.recipes:
                return False
            before = min((trial.error for trial in trials.values()), default=np.inf)
            trials[key] = self.attempt(recipe, budget.trial_size)
            return trials[key].error < _WORTHWHILE * before

        for start in starts:
            improves(start)
        best = min(trials, key=lambda key: trials[key].error)
        trials[best] = self._try_forgetting(trials[best], budget.trial_size)
        moves, failures = self._moves(), 0
        while failures < len(moves):
            if improves(moves[0](best_of(list(trials.values())).predictor.recipe)):
                failures = 0
            else:
                moves, failures = moves[1:] + moves[:1], failures + 1
        return list(trials.values())

    def choose(
        self, members: list[ScoredPredictor], pool: Sequence[ScoredPredictor]
    ) -> list[ScoredPredictor]:
        """Add to the members, greedily, whichever of the pool improve their blend."""
        test, bins = self.test, lead_bin(self.test.leads)

        def weighted(trial: ScoredPredictor) -> Floats:
            """Its terms in the numerator and the denominator of the blend."""
            share = weight(error_by_lead(trial, test)[bins] * trial.deviation)
            return np.stack((share * trial.estimate, share))

        def error(total: Floats) -> float:
            return test.gap_error(total[0] / total[1])

        members = list(members)
        taken = {trial.predictor for trial in members}
        candidates = [(trial, weighted(trial)) for trial in pool if trial.predictor not in taken]
        total = sum(map(weighted, members[1:]), weighted(members[0]))
        while len(members) < MAX_PREDICTORS:
            recipes = [trial.predictor.recipe for trial in members]
            spare = _MOST_WORK - sum(map(_work, recipes))
            wants_ensemble = 0 < sum(not recipe.linear for recipe in recipes) < _ENSEMBLE
            accepted = []
            for i, (trial, terms) in enumerate(candidates):
                recipe, after = trial.predictor.recipe, error(total + terms)
                needed = _HARMLESS if wants_ensemble and not recipe.linear else _WORTHWHILE
                if _work(recipe) <= spare and after < needed * error(total):
                    accepted.append((after, i))
            if not accepted:
                break
            trial, terms = candidates.pop(min(accepted)[1])
            members.append(trial)
            total = total + terms
        return members


def first_recipes(signal: Filled, period: float) -> list[Recipe]:
    """With analogues, to start a search from."""
    stride = round(period / _KNOTS_PER_OSCILLATION)
    recipe = Recipe(stride, 0, ridge=1e-7, width=1.5, components=12)
    return [feasible(replace(recipe, memory=m * period), signal, period) for m in _FIRST_MEMORIES]


def feasible(recipe: Recipe, signal: Filled, period: float) -> Recipe:
    """The nearest recipe with analogues that can be fitted. Its lags follow from its memory."""
    stride = int(np.clip(recipe.stride, 1, max(1, period // 4)))
    wanted = np.clip(_WINDOW_MEMORIES * recipe.memory / stride, _FEWEST_LAGS, MAX_ANALOGUE_LAGS)
    lags = _lags(signal, stride, wanted)
    memory = float(np.clip(recipe.memory, stride, 2 * lags * stride))
    components = int(np.clip(recipe.components, 1, min(lags, MAX_COMPONENTS)))
    width = float(np.clip(recipe.width, 0.1, 30.0))
    return Recipe(stride, lags, recipe.ridge, memory, width, components)


def _lags(signal: Filled, stride: int, wanted: float) -> int:
    """As many as are wanted, if there are samples enough to fit them."""
    arrived, span = int(signal.arrived.sum()), len(signal.values)
    return max(1, min(round(wanted), arrived // _SAMPLES_PER_LAG, span // (4 * stride)))


def best_of(trials: Sequence[ScoredPredictor]) -> ScoredPredictor:
    return min(trials, key=lambda trial: trial.error)


def _work(recipe: Recipe) -> float:
    """Multiplications a sample in the recipe's filter, when no knot is known exactly."""
    knots = 1 + AHEAD if recipe.stride > 1 else 1
    kernels = 2 * recipe.components * MAX_ANALOGUES
    return (knots * (recipe.lags**2 + kernels) + recipe.lags**2) / recipe.stride
