"""Learned predictors of one channel, each run as a fixed-lag smoother."""

from typing import NamedTuple

from chaoslink.arrays import Floats
from receiver.estimators.learned.model import Scales
from receiver.estimators.learned.predictor import AHEAD, Predictor
from receiver.estimators.learned.training.filling import by_predictors
from receiver.filling.candidate import Completion

_QUICKER = 3  # times; its loops are longer than those of an autoregression


class LearnedSmoother(NamedTuple):
    predictors: tuple[Predictor, ...]
    scales: Scales

    @property
    def reach(self) -> int:
        """The rows on each side of a gap that are worth looking at, where time is short."""
        return 2 * max((each.recipe.lags + AHEAD) * each.recipe.stride for each in self.predictors)

    def work(self, rows: int, lost: int) -> float:
        """For so many rows, counted as `Autoregression.work` is."""
        total = 0.0
        for each in self.predictors:
            stride, lags = each.recipe.stride, each.recipe.lags
            a_knot = 2 * each.recipe.components * len(each.heights) + 2 * lags**2
            total += (rows / stride + lags) * (1 + AHEAD * (stride > 1)) * a_knot
        return total / _QUICKER

    def fill(self, table: Floats) -> Completion:
        scales = self.scales
        values, variance, _ = by_predictors(scales.standardize(table[0]), self.predictors, scales)
        values = scales.mean + scales.deviation * values
        return Completion(values[None], scales.deviation**2 * variance[None])
