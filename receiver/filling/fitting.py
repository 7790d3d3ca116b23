"""Fits an autoregression to a table with gaps, by stochastic expectation-maximization.

Each round fits the model to the completed table, and then draws the lost cells from that model.
Drawn cells are as rough as the signal. Their means would be too smooth, and would bias the fit.

The fit is a ridge regression with the Minnesota prior (Litterman, 1986): each channel is taken to
be a random walk until the data say otherwise, and far lags and other channels need more evidence.
"""

from math import ceil

import numpy as np

from chaoslink.arrays import Floats, Integers
from receiver.filling.autoregression import Autoregression
from receiver.filling.candidate import FOLDS, HIDDEN_SHARE, FillCandidate, cross_validated, folds_of
from receiver.filling.interpolation import interpolate

FEWEST_READINGS = _READINGS_A_COEFFICIENT = 8
LIVE_SIZE = 40, 64  # for `choose_lags`, where one channel is filled live; more would be too slow
_SHORTEST_REACH = 128  # rows that the lags span, however fast the signal is, if time allows
_MOST_LOST_CELLS = 130  # within that span; time goes as their square
_OTHER_CHANNELS = 0.3  # the prior's width for their coefficients, beside a channel's own
_LEAST_DEVIATION = 1e-5  # of the noise; any less would drown in rounding
_JITTER = 1e-13  # keeps the equations solvable where channels repeat each other
_MOST_ROUNDS = 30
_SETTLED = 0.97  # of the last round's noise, below which another round is worth it
_AVERAGED = 3  # last rounds, whose mean takes most of the chance out of the draws


def choose_lags(
    table: Floats, period: float, coefficients: int = 120, most_cells: int = 400
) -> Integers:
    """Ever further apart, with those around one period and two. Too few readings give none.

    The equation of a channel gets so many `coefficients`, and spans at most so many cells.
    """
    channels, lost = len(table), float(np.isnan(table).mean())
    readings = int(table.shape[1] * (1 - lost))
    count = min(readings // _READINGS_A_COEFFICIENT, coefficients) // channels
    if not count:
        return np.empty(0, np.int64)
    affordable = min(_MOST_LOST_CELLS / (lost + HIDDEN_SHARE), most_cells) / channels
    wanted = max(2 * period + 1, _SHORTEST_REACH)
    longest = int(min(wanted, affordable, readings / _READINGS_A_COEFFICIENT))
    around = (round(cycles * period) + offset for cycles in (1, 2) for offset in (0, 1, -1))
    seasonal = [lag for lag in around if lag <= longest][: count // 3]
    lags = [1]
    for remaining in range(min(count - len(seasonal), longest) - 1, 0, -1):
        ratio = (longest / lags[-1]) ** (1 / remaining)
        lags.append(min(max(round(lags[-1] * ratio), lags[-1] + 1), longest))
    return np.unique(lags + seasonal)


def linear_candidate(
    name: str, table: Floats, channels: list[int], period: float, random: np.random.Generator
) -> FillCandidate | None:
    if not len(lags := choose_lags(table[channels], period)):
        return None
    fitted = fit_autoregression(table[channels], lags, random)
    held_out = [fitted.model(without=fold).fill for fold in range(FOLDS)]
    trial = cross_validated(held_out, table.shape[1], margin=2 * int(lags[-1]))
    return FillCandidate(name, channels, fitted.model().fill, trial)


def fit_autoregression(
    table: Floats, lags: Integers, random: np.random.Generator
) -> "LagRegression":
    regression, lines = LagRegression(table, lags), interpolate(table)
    regression.update(lines)

    def draw() -> Floats:
        drawn = regression.model().fill(table, random).values
        return np.nan_to_num(drawn).clip(lines.min() - 2, lines.max() + 2)

    fewest = ceil(3 / np.mean(~np.isnan(table))) - 2  # the more is lost, the less a round gains
    for done in range(1, _MOST_ROUNDS):
        before = regression.noise
        regression.update(draw())
        if done >= fewest and (regression.noise > _SETTLED * before).all():
            break
    for count in range(2, _AVERAGED + 1):
        regression.update(draw(), share=1 / count)
    return regression


class LagRegression:
    """Of each row's step on the rows before it. It keeps its sums for each fold apart."""

    def __init__(self, table: Floats, lags: Integers) -> None:
        self._lags, self._channels = lags, len(table)
        rows = np.flatnonzero(~np.isnan(table).all(axis=0))
        rows = rows[rows >= lags[-1]]
        folds = folds_of(table.shape[1])[rows]
        self._rows = rows[np.argsort(folds, kind="stable")]
        self._fold_ends = np.bincount(folds, minlength=FOLDS).cumsum()[:-1]
        self._weights: Floats = np.ones(len(rows))
        size = (len(lags) + 1) * len(table) + 1
        self._sums: Floats = np.zeros((FOLDS, size, size))  # of products: lags, 1, and steps
        self._covariance = np.diag(np.diff(interpolate(table)).var(axis=1) + _LEAST_DEVIATION**2)

    @property
    def noise(self) -> Floats:
        """The standard deviation of what the model misses, for each channel."""
        return np.asarray(np.sqrt(self._covariance.diagonal()))

    def update(self, completed: Floats, share: float = 1.0) -> None:
        """This table makes up that share of the sums from now on."""
        lagged = [completed[:, self._rows - lag] for lag in self._lags]
        steps = completed[:, self._rows] - lagged[0]
        data = np.vstack((*lagged, np.ones(len(self._rows)), steps))
        parts = np.split(data * np.sqrt(self._weights), self._fold_ends, axis=1)
        self._sums += share * (np.array([part @ part.T for part in parts]) - self._sums)
        errors = steps - self._coefficients(self._sums.sum(axis=0)) @ data[: -self._channels]
        covariance = errors @ errors.T / len(self._rows)
        covariance += np.diag(1e-6 * covariance.diagonal() + _LEAST_DEVIATION**2)
        self._covariance = (1 - share) * self._covariance + share * covariance
        # The weights of the pseudo-Huber loss, so that a few large steps do not decide the fit.
        weights = 1 / np.sqrt(1 + np.mean((errors / self.noise[:, None]) ** 2, axis=0))
        self._weights = weights / weights.mean()

    def model(self, without: int | None = None) -> Autoregression:
        """Fitted to all rows, or without one fold."""
        folds = [fold for fold in range(FOLDS) if fold != without]
        found, identity = self._coefficients(self._sums[folds].sum(axis=0)), np.eye(self._channels)
        by_lag = found[:, :-1].reshape(self._channels, -1, self._channels).transpose(1, 0, 2)
        matrices = np.concatenate(([identity], -by_lag))
        matrices[1] -= identity
        whitening = np.linalg.inv(np.linalg.cholesky(self._covariance))
        matrices = np.ascontiguousarray(whitening @ matrices)
        return Autoregression(np.append(0, self._lags), matrices, whitening @ found[:, -1])

    def _coefficients(self, sums: Floats) -> Floats:
        """For each channel: by lag and then by channel, and last the constant."""
        count = self._channels
        square, found = sums[:-count, :-count], []
        for channel in range(count):
            widths = np.where(np.arange(count) == channel, 1.0, _OTHER_CHANNELS)
            ridge = np.append(np.outer(self._lags, self.noise / widths) ** 2, _JITTER)
            ridge += _JITTER * square.diagonal()
            found.append(np.linalg.solve(square + np.diag(ridge), sums[:-count, channel - count]))
        return np.array(found)
