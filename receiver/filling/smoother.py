"""Learned predictors of one channel, each run as a fixed-lag smoother."""

from typing import NamedTuple

from chaoslink.arrays import Floats
from receiver.estimators.learned.model import Scales
from receiver.estimators.learned.predictor import AHEAD, Predictor
from receiver.estimators.learned.training.filling import by_predictors
from receiver.filling.candidate import Completion

_SHORTEST_REACH = 160  # rows; a filter that starts amid gaps takes a while to settle
_QUICKER = 3  # times; its loops are longer than those of an autoregression


class LearnedSmoother(NamedTuple):
    """It is a `WindowMethod` too."""

    predictors: tuple[Predictor, ...]
    scales: Scales

    @property
    def reach(self) -> int:
        span = max((each.recipe.lags + AHEAD) * each.recipe.stride for each in self.predictors)
        return max(2 * span, _SHORTEST_REACH)

    def work(self, rows: int, lost: int) -> float:
        total = 0.0
        for each in self.predictors:
            stride, lags = each.recipe.stride, each.recipe.lags
            a_knot = 2 * each.recipe.components * len(each.heights) + 2 * lags**2
            total += (rows / stride + lags) * (1 + AHEAD * (stride > 1)) * a_knot
        return total / _QUICKER

    def fill_from(self, table: Floats, lines: Floats, first: int) -> Completion:
        return self.fill(table)

    def fill(self, table: Floats) -> Completion:
        scales = self.scales
        values, variance, _ = by_predictors(scales.standardize(table[0]), self.predictors, scales)
        values = scales.mean + scales.deviation * values
        return Completion(values[None], scales.deviation**2 * variance[None])
