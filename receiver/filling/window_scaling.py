"""Scales a window of live rows as the fit scaled its own, though the signal may since have changed.

A channel is unfamiliar if its level has left the range that the fit saw, or its window is far
wider than that. It is then scaled by the window alone, and nothing that was fitted applies to it.
To shift it back into range would spoil what a model knows of the channels' sums and ratios.
"""

from typing import NamedTuple, Self

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers
from receiver.filling.scaling import FARTHEST, Scaling, unwrapped, wrapped

_RECENT = 48  # rows, whose mean is the level of a channel
_WIDER = 3.0  # times the range that the fit saw
_WILD = 1e3  # standard deviations; a spike that is farther out does not count for that range
_DROWNED = 1e-9  # standard deviations; smaller readings would be lost in rounding


class WindowScaling(NamedTuple):
    """Each has an entry for every channel. The first five are those of a `Scaling`."""

    mean: Floats
    deviation: Floats
    low: Floats
    high: Floats
    turn: Floats
    least: Floats  # of the readings that the fit saw, spikes too, and unwrapped
    most: Floats

    @classmethod
    def unknown(cls, channels: int) -> Self:
        """Every window is unfamiliar to it."""
        columns = np.zeros((len(cls._fields), channels))
        columns[1] = 1.0
        return cls(*columns)

    @classmethod
    def of(cls, table: Floats) -> tuple[Self, Floats]:
        """Also gives the table in its scaled form."""
        columns, scaled = np.array(cls.unknown(len(table))), table.copy()
        for i in np.flatnonzero(~np.isnan(table).all(axis=1)):
            own, scaled[i] = Scaling.of(table[i])
            seen = unwrapped(table[i], own.turn) if own.turn else table[i]
            room = _WILD * own.deviation
            extremes = np.clip([np.nanmin(seen), np.nanmax(seen)], own.mean - room, own.mean + room)
            columns[:, i] = own.mean, own.deviation, own.low, own.high, own.turn, *extremes
        columns[1] = columns[1].clip(np.finfo(np.float64).tiny)
        return cls(*np.nan_to_num(columns)), scaled

    def widened(self, channels: Flags) -> Self:
        """The range that is familiar in these channels grows by several widths at each end."""
        room = np.where(channels, _WIDER * (self.most - self.least), 0.0)
        least, most = np.nan_to_num([self.least - room, self.most + room])
        return self._replace(least=least, most=most)

    def following(self, window: Floats) -> tuple[Self, Floats, Flags]:
        """The scaling for this window, the window in its scaled form, and the familiar channels."""
        least, most = np.fmin.reduce(window, axis=1), np.fmax.reduce(window, axis=1)
        low, high = np.fmin(self.low, least), np.fmax(self.high, most)
        mean, deviation, size = self.mean, self.deviation, np.maximum(most, -least)
        if np.count_nonzero(self.turn):
            window = window.copy()
            for i in self.turn.nonzero()[0]:
                turns = np.rint((self.mean[i] - (least[i] + most[i]) / 2) / self.turn[i])
                window[i] = unwrapped(window[i], self.turn[i]) + turns * self.turn[i]
            least, most = np.fmin.reduce(window, axis=1), np.fmax.reduce(window, axis=1)
        is_known = (recent := window[:, -_RECENT:]) == recent
        level = recent.sum(axis=1, where=is_known) / is_known.sum(axis=1)
        level = np.fmin(np.fmax(level, least), most)  # also where it is NaN, or was rounded
        is_familiar = (level >= self.least) & (level <= self.most)
        is_familiar &= most - least < _WIDER * (self.most - self.least)
        is_familiar &= (size > _DROWNED * self.deviation) | (size == 0)
        if np.count_nonzero(is_familiar) < len(window):
            own = _deviations(window, size, least == most)
            mean, deviation = mean * is_familiar, np.where(is_familiar, deviation, own)
        scaled = (window - mean[:, None]) / deviation[:, None]
        return type(self)(mean, deviation, low, high, *self[4:]), scaled, is_familiar

    def bounded(self, scaled: Floats, channels: Integers) -> Floats:
        """`scaled` is candidates by samples, and `channels` has the channel of each sample."""
        room = FARTHEST * self.turn
        low = (self.low - room - self.mean) / self.deviation
        high = (self.high + room - self.mean) / self.deviation
        return np.minimum(np.maximum(scaled, low[channels]), high[channels])

    def restored(self, scaled: Floats, channels: Integers) -> Floats:
        values = self.mean[channels] + self.deviation[channels] * scaled
        low, high = self.low[channels], self.high[channels]
        if np.count_nonzero(turn := self.turn[channels]):
            values = np.where(turn, wrapped(values, turn, (low + high) / 2), values)
        return np.minimum(np.maximum(values, low), high)


def _deviations(window: Floats, size: Floats, is_constant: Flags) -> Floats:
    """As in a `Scaling`, that of a constant channel is its size."""
    unit = np.where(size > 0, size, 1.0)
    relative, is_known = window / unit[:, None], window == window  # so no square overflows
    counts = is_known.sum(axis=1)
    relative -= (relative.sum(axis=1, where=is_known) / counts)[:, None]
    deviation = unit * np.sqrt((relative * relative).sum(axis=1, where=is_known) / counts)
    return np.where(is_constant | ~(deviation > 0), unit, deviation)
