"""The baseline: each sample as a weighted sum of those before it, by least squares."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from chaoslink.arrays import Floats, Integers
from chaoslink.signals.samples import interpolated

ORDER = 200  # past samples: about one oscillation of the most finely sampled signal
_ROWS_A_WEIGHT = 8  # equations for each weight, at least, against overfitting
_MOST_ROWS = 12_000  # equations; more cost time and change nothing


@dataclass(frozen=True, eq=False)
class LinearPredictor:
    weights: Floats  # the oldest sample's first
    mean: float

    @classmethod
    def fit(cls, samples: Floats, order: int = ORDER) -> Self:
        """The order is lowered for a short signal. Straight lines stand in for lost samples."""
        mean, seen = float(np.nanmean(samples)), np.isfinite(samples)
        order = max(1, min(order, int(seen.sum()) // _ROWS_A_WEIGHT))
        windows = sliding_window_view(interpolated(samples) - mean, order + 1)
        # A line that ends on the sample to be predicted would give that sample away.
        rows = np.flatnonzero(seen[order:] & seen[order - 1 : -1])
        rows = rows if len(rows) > 2 * order else np.flatnonzero(seen[order:])
        windows = windows[rows[:: 1 + len(rows) // _MOST_ROWS]]
        weights = np.linalg.lstsq(windows[:, :-1], windows[:, -1], rcond=1e-10)[0]
        return cls(np.asarray(weights, np.float64), mean)

    def forecast(self, samples: Floats, starts: Integers, leads: int) -> Floats:
        """Row i predicts `leads` samples from starts[i] on. The sample before it must be seen."""
        order = len(self.weights)
        past = np.concatenate((np.zeros(order), interpolated(samples) - self.mean))
        runs = np.empty((len(starts), order + leads))
        runs[:, :order] = sliding_window_view(past, order)[starts]
        for lead in range(leads):
            runs[:, order + lead] = runs[:, lead : order + lead] @ self.weights
        return runs[:, order:] + self.mean
