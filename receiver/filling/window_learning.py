"""Decides when a channel of a live series is searched for learned predictors.

A search takes seconds. Between two searches, the predictors that were found are only fitted again.
"""

from dataclasses import replace

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.seeds import generator
from receiver.estimators.learned.training.filling import by_predictors
from receiver.estimators.learned.training.readings import scales_of
from receiver.filling.candidate import Completion, Method
from receiver.filling.learned import LearnedFit, nonlinear_period, trained_fit
from receiver.filling.smoother import LearnedSmoother
from receiver.filling.trials import pattern_like
from receiver.filling.window import HISTORY, WindowFiller

_FEWEST_READINGS = 2000  # predictors that are found among fewer would soon be searched for again
_WAIT = 1, 16  # fits without a search: while the history grows, and once it is nearly full


class ChannelLearning:
    def __init__(self, earlier: WindowFiller, channel: int) -> None:
        self.wait = int(earlier.search_in[channel])  # fits until the next search
        self._smoothers: list[LearnedSmoother] = []  # that the earlier fit kept
        for members, group in zip(earlier.members, earlier.groups, strict=True):
            for i in np.flatnonzero(members == channel):
                self._units = group.scaling.mean.item(i), group.scaling.deviation.item(i)
                own = [model.method for model in group.models if i in model.channels]
                self._smoothers = [each for each in own if isinstance(each, LearnedSmoother)]

    def fit(
        self, y: Floats, units: tuple[float, float], period: float, linear: Method
    ) -> LearnedFit | None:
        """`units` are the mean and the deviation by which the channel y was scaled."""
        if np.count_nonzero(~np.isnan(y)) < _FEWEST_READINGS:
            return None
        random = generator(0, "learn")
        try:
            if self.wait:
                self.wait -= 1
                return self._refitted(y, units, random) if self._smoothers else None
            self.wait = _WAIT[len(y) > 0.75 * HISTORY]
            found = period if self._smoothers else _nonlinear_period(y, linear, random)
            return trained_fit(y, found, random) if found else None
        except np.linalg.LinAlgError:
            return None

    def _refitted(
        self, y: Floats, units: tuple[float, float], random: np.random.Generator
    ) -> LearnedFit:
        """The earlier predictors fill the gaps, and their recipes are fitted to the result."""
        (mean, deviation), (old_mean, old_deviation) = units, self._units
        old, scales = self._smoothers[0].scales, scales_of(y)
        offset = (old_mean + old_deviation * old.mean - mean) / deviation
        old = replace(old, mean=offset, deviation=old.deviation * old_deviation / deviation)
        old_y = old.standardize(y)
        old = replace(old, low=float(np.nanmin(old_y)), high=float(np.nanmax(old_y)))
        predictors = [each for smoother in self._smoothers for each in smoother.predictors]
        signal = by_predictors(old_y, predictors, old)
        signal = signal._replace(
            values=scales.standardize(old.mean + old.deviation * signal.values),
            variance=signal.variance * (old.deviation / scales.deviation) ** 2,
        )
        fit = LearnedFit([], signal, 0.0, random)
        smoothers = (each._replace(scales=scales) for each in self._smoothers)
        return fit._replace(smoothers=[fit.refitted(each, signal.arrived) for each in smoothers])


def _nonlinear_period(y: Floats, linear: Method, random: np.random.Generator) -> float | None:
    lost = np.isnan(y)[None]
    heard = np.where(pattern_like(lost, random)[0], np.nan, y) if lost.any() else y
    values, variance = linear(y[None])
    return nonlinear_period(y, heard, Completion(values[0], variance[0]), random)
