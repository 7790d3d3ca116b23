"""Joins a receiver's prediction to a gap's fills, as one more candidate.

A receiver cannot go back to be tried in hidden gaps. But it states its own error, and the reading
that ends the gap is a test that it has not seen. That reading also corrects the prediction.
"""

from collections import deque
from statistics import median

import numpy as np

from chaoslink.arrays import Floats
from receiver.filling.blend import Fills

# One gap's error bars are rough, so the recent gaps' count too.
_DECAY = 0.97  # for each gap, so that the last thirty or so count
_MOST_ADVANTAGE = 2.0  # as a logarithm; a good past must not hide a lock that was lost
_RECORD_WEIGHT = 2.0  # of those gaps together, beside the present one
_MISSES = 15
_GAUSSIAN_MEDIAN = 0.675  # of the size of errors whose standard deviation is 1
_FAR_SMALLER = 4  # times


class PredictionBlend:
    def __init__(self) -> None:
        self._log_ratios = self._samples = 0.0  # sums, of the prediction's sigma over the fills'
        self._misses = deque([_GAUSSIAN_MEDIAN], _MISSES)  # in its own sigmas

    @property
    def is_far_ahead(self) -> bool:
        """Whether the predictions have lately been so much better that the fills hardly count."""
        return self._log_ratios < -0.75 * _MOST_ADVANTAGE * self._samples

    def blend(self, fills: Fills, response: Floats, prediction: Fills, reading: float) -> Fills:
        """The prediction has one sample more, that of the `reading` which ends the gap. `response`
        is how far each sample of the gap moves with that reading."""
        miss, last_sigma = reading - prediction.values[-1], prediction.sigma[-1]
        stated = prediction.sigma[:-1]
        if np.isfinite(miss / last_sigma):
            self._misses.append(abs(miss) / last_sigma)
        # Misses that are usually larger than stated come from noise in the readings, which must not
        # move the prediction. Far smaller ones show an error bar that is too wide.
        usual = median(self._misses) / _GAUSSIAN_MEDIAN
        gain = np.minimum(stated / last_sigma, 1) / max(usual, 1) ** 2
        corrected = prediction.values[:-1] + gain * response * miss
        # But that noise is no more than the surest fill's error.
        surprise = miss / np.hypot(last_sigma, fills.sigma.min())
        expected = stated * np.sqrt((min(_FAR_SMALLER * usual, 1) ** 2 + surprise**2) / 2)
        log_ratios = np.log(np.maximum(expected / fills.sigma, 1e-30))
        if not np.isfinite(corrected.sum() + log_ratios.sum()):
            return fills
        bounded = log_ratios.clip(-_MOST_ADVANTAGE, _MOST_ADVANTAGE)
        self._log_ratios = _DECAY * self._log_ratios + bounded.sum()
        self._samples = _DECAY * self._samples + len(bounded)
        ratios = np.exp(log_ratios + _RECORD_WEIGHT * self._log_ratios / self._samples)
        share = 1 / (1 + ratios**2)  # as inverse variances are weighed
        values = fills.values + share * (corrected - fills.values)
        return Fills(values, fills.sigma + share * (np.maximum(stated, expected) - fills.sigma))
