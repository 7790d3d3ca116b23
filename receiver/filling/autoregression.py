"""A vector autoregression, and what it says of the lost cells of a table. For each row x(t),

    B(0) x(t) + B(1) x(t − 1) + … + B(p) x(t − p) − c = e(t)

is white noise of variance 1. Given the readings, the lost cells are Gaussian. Their mean makes the
sum of e² least, and their covariance is the inverse of that problem's matrix Q. Two cells that are
over p rows apart share no equation, so Q is banded. This is what a Kalman smoother would give; see
Rue and Held, "Gaussian Markov Random Fields" (2005), chapter 2.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats, Integers
from chaoslink.dynamics.jit.compilation import bind
from chaoslink.dynamics.jit.loops import add_scaled, routine
from chaoslink.dynamics.jit.notices import announced
from receiver.filling import banded
from receiver.filling.candidate import Completion, in_sections
from receiver.filling.interpolation import interpolate

_MOST_RESPONSE = 2.0  # only an unstable model gives more
_NEAR, _CLEAR_MISFIT = 3, 3.0  # readings on each side of a gap; a mean e² that is seldom chance
_SECTION = 8192  # rows that are solved at a time, which bounds the memory
_JITTER = 1e-14  # of Q's diagonal; else rounding could make Q singular in a long, smooth gap


@dataclass(frozen=True, eq=False)
class Autoregression:
    lags: Integers  # those whose B is not zero, from 0 up
    matrices: Floats  # B, for each of those
    constant: Floats

    @property
    def order(self) -> int:
        return int(self.lags[-1])

    @cached_property
    def _products(self) -> Floats:
        """[m, a, d, b] is the sum of B(k + d)ᵀ B(k) at [a, b], over all k < m."""
        order, channels = self.order, len(self.constant)
        dense = np.zeros((2 * order + 1, channels, channels))
        dense[self.lags] = self.matrices
        terms = np.zeros((order + 2, channels, order + 1, channels))
        for k in self.lags:
            terms[k + 1] = (dense[k : k + order + 1].transpose(2, 0, 1)) @ dense[k]
        return terms.cumsum(axis=0)

    def fill(self, table: Floats, random: np.random.Generator | None = None) -> Completion:
        """With `random`, the values are drawn from their distribution, and have no variance."""

        def with_unknown_past(section: Floats) -> Completion:
            past = 2 * self.order
            padded = np.pad(section, ((0, 0), (past, 0)), constant_values=np.nan)
            values, variance = self.fill_after_start(padded, random)
            return Completion(values[:, past:], variance[:, past:])

        edges = [*range(0, table.shape[1], _SECTION), table.shape[1]]
        return in_sections([with_unknown_past], edges, max(4 * self.order, 256), table)

    def fill_after_start(
        self, table: Floats, random: np.random.Generator | None = None
    ) -> Completion:
        """The first p rows have no equations. A lost cell among them has a variance of 1."""
        rows, channels = map(np.ascontiguousarray, np.nonzero(np.isnan(table.T)))
        widths = rows.searchsorted(rows + self.order, "right") - np.arange(len(rows))
        band = np.empty((len(rows), widths.max(initial=1)))
        noise = random.standard_normal(len(rows)) if random else np.zeros(len(rows))
        found = Completion(interpolate(table), np.zeros(table.shape))
        room = _Room(band, np.empty(len(rows)), np.empty(table.shape), np.zeros(table.shape))
        model = self.lags, self.matrices, self.constant, self._products
        bind(_smooth)(*model, _Unknowns(rows, channels, widths), noise, not random, room, found)
        if not random:
            for channel, variance, errors in zip(table, found.variance, room.errors, strict=True):
                _widen_where_misfit(channel, variance, errors[: len(errors) - self.order])
        return found

    def response(self, length: int) -> Floats:
        """For one channel: how far each sample of a gap moves with the reading that ends it."""
        table = np.concatenate((np.zeros(self.order), np.full(length, np.nan), [0.0]))[None]
        before = self.fill_after_start(table).values
        table[0, -1] = 1.0
        moved: Floats = (self.fill_after_start(table).values - before)[0, self.order : -1]
        return np.nan_to_num(moved).clip(-_MOST_RESPONSE, _MOST_RESPONSE)


def _widen_where_misfit(channel: Floats, variance: Floats, errors: Floats) -> None:
    """The variance holds only if the model does. Where e² around a gap is far above its usual 1 for
    each reading, it grows to match. `errors` are those of the last rows."""
    is_lost = np.isnan(channel)
    if len(known := np.flatnonzero(~is_lost)):
        sums = np.concatenate((np.zeros(len(channel) - len(errors)), np.cumsum(errors**2)))
        following = known.searchsorted(np.flatnonzero(is_lost))
        first, last = (
            np.maximum(following - _NEAR, 0),
            np.minimum(following + _NEAR, len(known)) - 1,
        )
        misfit = (sums[known[last]] - sums[known[first]]) / np.maximum(last - first, 1)
        variance[is_lost] *= np.maximum(misfit / _CLEAR_MISFIT, 1)


class _Unknowns(NamedTuple):
    """The lost cells, in the order of their rows."""

    rows: Integers
    channels: Integers
    widths: Integers  # of each one's row in Q


class _Room(NamedTuple):
    """Compiled code makes no arrays of its own."""

    band: Floats
    step: Floats
    errors: Floats
    gradient: Floats


@announced("the filling of gaps")
@routine
def _smooth(
    lags: Integers,
    matrices: Floats,
    constant: Floats,
    products: Floats,
    lost: _Unknowns,
    noise: Floats,
    wants_variance: bool,
    room: _Room,
    found: Completion,
) -> None:
    """One Newton step from the guess in `found`, which is exact since the sum is quadratic."""
    _errors(lags, matrices, constant, found.values, room.errors)
    _gradient(lags, matrices, room)
    _precision(products, lost, found.values.shape[1], room.band)
    for i in range(len(noise)):
        room.step[i] = -room.gradient[lost.channels[i], lost.rows[i]]
    banded.factorize(room.band, lost.widths)
    banded.solve(room.band, lost.widths, room.step, noise)
    for i in range(len(noise)):
        found.values[lost.channels[i], lost.rows[i]] += room.step[i]
    if wants_variance:
        _errors(lags, matrices, constant, found.values, room.errors)
        banded.invert(room.band, lost.widths, room.step)
        for i in range(len(noise)):
            found.variance[lost.channels[i], lost.rows[i]] = abs(room.band[i, 0])


@routine
def _errors(lags: Integers, matrices: Floats, constant: Floats, x: Floats, errors: Floats) -> None:
    """e, from row p on."""
    order, (channels, rows) = lags[-1], x.shape
    for equation in range(channels):
        for t in range(rows - order):
            errors[equation, t] = -constant[equation]
        for k in range(len(lags)):
            for channel in range(channels):
                lagged = x[channel, order - lags[k] :]
                add_scaled(errors[equation], matrices[k, equation, channel], lagged, rows - order)


@routine
def _gradient(lags: Integers, matrices: Floats, room: _Room) -> None:
    """Of half the sum of e², by each cell."""
    order, (channels, rows) = lags[-1], room.errors.shape
    for equation in range(channels):
        for k in range(len(lags)):
            for channel in range(channels):
                lagged, factor = (
                    room.gradient[channel, order - lags[k] :],
                    matrices[k, equation, channel],
                )
                add_scaled(lagged, factor, room.errors[equation], rows - order)


@routine
def _precision(products: Floats, lost: _Unknowns, rows: int, band: Floats) -> None:
    """Q. Near the table's ends, a pair of cells is in fewer equations."""
    order = products.shape[2] - 1
    for i in range(len(lost.rows)):
        a = lost.channels[i]
        for k in range(lost.widths[i]):
            row, b = lost.rows[i + k], lost.channels[i + k]
            apart = row - lost.rows[i]
            band[i, k] = products[min(rows - row, order + 1), a, apart, b]
            if row < order:
                band[i, k] -= products[order - row, a, apart, b]
        band[i, 0] += 1.0 if lost.rows[i] < order else _JITTER * band[i, 0]
