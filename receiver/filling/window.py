"""Fills the latest gap of a live series, from a window of the rows around it.

A filler changes only by being replaced, so another process can fit the next one meanwhile; see
`window_fitting.py`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers
from receiver.filling.autoregression import Autoregression
from receiver.filling.window_data import array_in, group_as_data, group_from_data, list_in
from receiver.filling.window_group import WORK, GroupFiller

HISTORY = 8192  # rows of a series that a fit uses
_FIRST_FIT, _YOUNG, _LONGEST_INTERVAL = 64, HISTORY // 4, HISTORY // 8  # rows
_LEAST_SIGMA = np.finfo(np.float64).tiny  # since 0 marks a reading


class FilledRows(NamedTuple):
    """Each is rows by channels."""

    values: Floats  # NaN in a channel that has no reading in the window
    sigma: Floats  # 0 for a reading
    too_long: Flags  # the cells of long gaps, whose fill is no better than the channel's mean


@dataclass(frozen=True, eq=False)
class WindowFiller:
    members: tuple[Integers, ...]  # the channels of each group
    groups: tuple[GroupFiller, ...]
    search_in: Integers  # for each channel: fits until it is searched for learned predictors

    @classmethod
    def untrained(cls, channels: int) -> Self:
        """It draws straight lines, and needs no compiled code."""
        group = GroupFiller.untrained(channels)
        return cls((np.arange(channels),), (group,), np.zeros(channels, np.int64))

    @property
    def channels(self) -> int:
        return len(self.search_in)

    @cached_property
    def context(self) -> int:
        """The rows before a gap that it wants to see."""
        return max(group.context for group in self.groups)

    @property
    def has_learned(self) -> int:
        """How many channels use learned predictors."""
        return sum(group.has_learned for group in self.groups)

    def fill(self, window: Floats, start: int, stop: int) -> FilledRows:
        """Rows `start` to `stop` of the window, which is rows by channels with NaN where lost."""
        first = max(start - self.context, 0)
        table = np.array(window[first : stop + self.context].T, np.float64, order="C")
        table[np.isinf(table)] = np.nan
        start, stop, work = start - first, stop - first, WORK / len(self.groups)
        values = table[:, start:stop].T.copy()
        filled = FilledRows(values, np.abs(0 * values), np.zeros(values.shape, np.bool_))
        is_lost = np.isnan(values)
        with np.errstate(all="ignore"):
            for members, group in zip(self.members, self.groups, strict=True):
                if is_lost[:, members].any():
                    cells, fills, too_long = group.fill(table[members], start, stop, work)
                    own = cells.rows, members[cells.channels]
                    nan_if_overflown = 0 * fills.values + 0 * fills.sigma
                    filled.values[own] = fills.values + nan_if_overflown
                    filled.sigma[own] = np.maximum(fills.sigma, _LEAST_SIGMA) + nan_if_overflown
                    filled.too_long[own] = too_long
        return filled

    def as_data(self) -> dict[str, Any]:
        """Only dicts, lists, numbers, and arrays of float64 or int64."""
        pairs = zip(self.members, self.groups, strict=True)
        groups = [{"members": members, **group_as_data(group)} for members, group in pairs]
        return {"groups": groups, "search_in": self.search_in}

    @classmethod
    def from_data(cls, data: Any) -> Self:
        """The reverse of `as_data`. Anything wrong raises ValueError."""
        search_in = array_in(data, "search_in", np.int64, [None], 0, 1000)
        entries = list_in(data, "groups")
        members = tuple(array_in(entry, "members", np.int64, [None]) for entry in entries)
        if not members or sorted(np.concatenate(members)) != list(range(len(search_in))):
            raise ValueError("the groups do not have each channel once")
        groups = tuple(map(group_from_data, entries, map(len, members)))
        return cls(members, groups, search_in)


def next_fit(rows: int) -> int:
    """The number of rows at which a fit is due, after one at so many."""
    growth = rows // 2 if rows < _YOUNG else min(rows // 4, _LONGEST_INTERVAL)
    return max(rows + growth, _FIRST_FIT)


def compile_kernels() -> None:
    """So that no gap has to wait for the compiler, unless it is filled by learned predictors."""
    Autoregression(np.arange(2), np.array([[[1.0]], [[-1.0]]]), np.zeros(1)).response(1)
