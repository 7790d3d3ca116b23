"""A signal with its lost samples filled in from both sides, so that windows of it can be fitted."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from chaoslink.arrays import Flags, Floats
from chaoslink.signals.samples import interpolated
from receiver.estimators.learned.model import Scales
from receiver.estimators.learned.predictor import LEAST_VARIANCE, Predictor, between_knots
from receiver.estimators.learned.training.passes import run_filter


class Filled(NamedTuple):
    values: Floats
    variance: Floats  # 0 where the sample arrived
    arrived: Flags

    def head(self, count: int) -> Self:
        return type(self)(self.values[:count], self.variance[:count], self.arrived[:count])


def by_straight_lines(y: Floats, period: float) -> Filled:
    arrived, places = np.isfinite(y), np.arange(len(y))
    known = places[arrived]
    after = np.minimum(np.searchsorted(known, places), len(known) - 1)
    distance = np.minimum(np.abs(known[after] - places), np.abs(places - known[after - 1]))
    variance = np.minimum((2 * np.pi * distance / period) ** 2, 1.0)  # what a sine moves
    return Filled(interpolated(y), variance, arrived)


def by_predictors(y: Floats, predictors: Sequence[Predictor], scales: Scales) -> Filled:
    """Each filter is run as a fixed-lag smoother. The one with the least variance counts most."""
    values, variance, total = np.zeros((3, len(y)))
    for predictor in predictors:
        stride, lags = predictor.recipe.stride, predictor.recipe.lags
        padded = np.append(y, np.full((lags + 1) * stride, np.nan))
        found = run_filter(predictor, padded, scales)
        uncertainty = np.repeat(np.maximum(found.knot_variance, LEAST_VARIANCE), stride)[: len(y)]
        uncertainty += predictor.sample_variance
        share = uncertainty**-2
        values += share * between_knots(found.knots, stride)[: len(y)]
        variance += share * uncertainty
        total += share
    arrived = np.isfinite(y)
    return Filled(np.where(arrived, y, values / total), ~arrived * variance / total, arrived)
