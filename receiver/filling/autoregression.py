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

from chaoslink.arrays import Flags, Floats, Integers
from chaoslink.dynamics.jit.compilation import bind
from chaoslink.dynamics.jit.loops import add_scaled, routine
from chaoslink.dynamics.jit.notices import announced
from receiver.filling import banded
from receiver.filling.candidate import Completion, in_sections
from receiver.filling.interpolation import interpolate

_MOST_RESPONSE = 2.0  # only an unstable model gives more
_NEAR, _CLEAR_MISFIT = 3, 3.0  # readings on each side of a gap; a mean e² that is seldom chance
_SETTLING = 24  # rows with equations before a gap; for several channels, more would be slow
_LOOP_COST = 16  # multiplications that take as long as starting a loop
_SECTION = 8192  # rows that are solved at a time, which bounds the memory
_JITTER = 1e-14  # of Q's diagonal; else rounding could make Q singular in a long, smooth gap


@dataclass(frozen=True, eq=False)
class Autoregression:
    """It is a `WindowMethod` too."""

    lags: Integers  # those whose B is not zero, from 0 up
    matrices: Floats  # B, for each of those
    constant: Floats

    @cached_property
    def order(self) -> int:
        return int(self.lags[-1])

    @cached_property
    def reach(self) -> int:
        settling = min(self.order, _SETTLING) if len(self.constant) > 1 else self.order
        return self.order + settling + _NEAR

    def work(self, rows: int, lost: int) -> float:
        channels = len(self.constant)
        width = min(lost, (self.order + 1) * min(2 * lost / rows, channels))
        return lost * (width + _LOOP_COST) ** 2 + 3 * self.matrices.size * rows

    def fill(self, table: Floats, random: np.random.Generator | None = None) -> Completion:
        """With `random`, the values are drawn from their distribution, and have no variance."""

        def with_unknown_past(section: Floats) -> Completion:
            past = 2 * self.order
            padded = np.pad(section, ((0, 0), (past, 0)), constant_values=np.nan)
            values, variance = self.fill_after_start(padded, random=random)
            return Completion(values[:, past:], variance[:, past:])

        edges = [*range(0, table.shape[1], _SECTION), table.shape[1]]
        return in_sections([with_unknown_past], edges, max(4 * self.order, 256), table)

    def fill_from(self, table: Floats, lines: Floats, first: int) -> Completion | None:
        return self.fill_after_start(table, lines, first) if first >= self.order else None

    def fill_after_start(
        self,
        table: Floats,
        lines: Floats | None = None,
        first: int = 0,
        random: np.random.Generator | None = None,
    ) -> Completion:
        """The first p rows have no equations. A lost cell among them has a variance of 1 about
        `lines`, which is the table with a straight line across each gap. Variances are found from
        row `first` on."""
        is_lost, order = np.isnan(table, order="C"), self.order
        rows, channels = np.divmod(is_lost.T.ravel().nonzero()[0], len(table))
        widths = rows.searchsorted(rows + order, "right") - np.arange(len(rows))
        band = np.empty((len(rows), widths.max(initial=1)))
        noise = random.standard_normal(len(rows)) if random else np.zeros(len(rows))
        guess = interpolate(table) if lines is None else lines.copy()
        found = Completion(guess, np.zeros(table.shape))
        sums = np.zeros((len(table), len(table) * (order + 1)))
        room = _Room(
            band,
            np.empty(len(rows)),
            np.empty(table.shape),
            np.zeros(table.shape),
            sums.copy(),
            sums,
        )
        model, lost = (self.lags, self.matrices, self.constant), _Unknowns(rows, channels, widths)
        wanted = len(rows) if random else int(rows.searchsorted(first))
        bind(_smooth)(*model, is_lost, lost, noise, wanted, room, found)
        return found

    def response(self, length: int) -> Floats:
        """For one channel: how far each sample of a gap moves with the reading that ends it."""
        table = np.concatenate((np.zeros(self.order), np.full(length, np.nan), [0.0]))[None]
        before = self.fill_after_start(table).values
        table[0, -1] = 1.0
        moved: Floats = (self.fill_after_start(table).values - before)[0, self.order : -1]
        return np.nan_to_num(moved).clip(-_MOST_RESPONSE, _MOST_RESPONSE)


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
    dense: Floats  # row e has row e of B(0), B(1) and so on to B(p)
    products: Floats  # row b has row b of the sum of B(k)ᵀ B(k + d) over some k, for each d


@announced("the filling of gaps")
@routine
def _smooth(
    lags: Integers,
    matrices: Floats,
    constant: Floats,
    is_lost: Flags,
    lost: _Unknowns,
    noise: Floats,
    first: int,
    room: _Room,
    found: Completion,
) -> None:
    """One Newton step from the guess in `found`, which is exact since the sum is quadratic.
    The lost cells from the `first` on get a variance."""
    _errors(lags, matrices, constant, found.values, room.errors)
    _gradient(lags, matrices, room)
    _precision(lags, matrices, lost, found.values.shape[1], room)
    for i in range(len(noise)):
        room.step[i] = -room.gradient[lost.channels[i], lost.rows[i]]
    banded.factorize(room.band, lost.widths)
    banded.solve(room.band, lost.widths, room.step, noise)
    for i in range(len(noise)):
        found.values[lost.channels[i], lost.rows[i]] += room.step[i]
    if first < len(noise):
        _errors(lags, matrices, constant, found.values, room.errors)
        banded.invert(room.band[first:], lost.widths[first:], room.step)
        for i in range(first, len(noise)):
            found.variance[lost.channels[i], lost.rows[i]] = abs(room.band[i, 0])
        for c in range(len(is_lost)):
            _widen(is_lost[c], lags[-1], room.errors[c], room.gradient[c], found.variance[c])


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
def _precision(lags: Integers, matrices: Floats, lost: _Unknowns, rows: int, room: _Room) -> None:
    """Q. A pair of cells meets in the equation k rows after the later one, for each lag k. Near the
    table's ends some of those equations do not exist, so the sum over k is read off as it grows."""
    order, channels, band = lags[-1], matrices.shape[1], room.band
    for k in range(len(lags)):
        for equation in range(channels):
            for a in range(channels):
                room.dense[equation, lags[k] * channels + a] = matrices[k, equation, a]
    for i in range(len(lost.rows)):
        for k in range(lost.widths[i]):
            band[i, k] = 0.0
    late = early = len(lost.rows) - 1  # the next cells to get the sum, and to lose it
    for k in range(len(lags)):
        for equation in range(channels):
            later = room.dense[equation, lags[k] * channels :]
            for b in range(channels):
                add_scaled(room.products[b], matrices[k, equation, b], later, len(later))
        next_lag = lags[k + 1] if k < len(lags) - 1 else rows + order
        while late >= 0 and lost.rows[late] + next_lag >= rows:
            _add_column(lost, late, order, 1.0, room)
            late -= 1
        while k < len(lags) - 1 and early >= 0 and lost.rows[early] + next_lag >= order:
            if lost.rows[early] < order:
                _add_column(lost, early, order, -1.0, room)
            early -= 1
    for i in range(len(lost.rows)):
        band[i, 0] += 1.0 if lost.rows[i] < order else _JITTER * band[i, 0]


@routine
def _add_column(lost: _Unknowns, j: int, order: int, sign: float, room: _Room) -> None:
    """To the entries of Q that pair cell j with itself and with those before it."""
    products, channels, i = room.products[lost.channels[j]], len(room.products), j
    while i >= 0 and lost.rows[j] - lost.rows[i] <= order:
        apart = lost.rows[j] - lost.rows[i]
        room.band[i, j - i] += sign * products[apart * channels + lost.channels[i]]
        i -= 1


@routine
def _widen(is_lost: Flags, order: int, errors: Floats, sums: Floats, variance: Floats) -> None:
    """The variance holds only if the model does. Where e² around a gap is far above its usual 1 for
    each reading, it grows to match. This is for one channel, and `sums` is spare room."""
    readings, total = 0, 0.0
    for t in range(len(is_lost)):
        if t >= order:
            total += errors[t - order] * errors[t - order]
        if not is_lost[t]:
            sums[readings] = total
            readings += 1
    following = 0
    for t in range(len(is_lost)):
        if not is_lost[t]:
            following += 1
        elif readings:
            first, last = max(following - _NEAR, 0), min(following + _NEAR, readings) - 1
            misfit = (sums[last] - sums[first]) / max(last - first, 1)
            variance[t] *= max(misfit / _CLEAR_MISFIT, 1.0)
