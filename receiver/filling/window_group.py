"""Fills the lost cells of some rows of a window, in a few channels together.

The window is channels by rows, in the sensor's own units. Trials go through the same code as real
gaps do, so they show what those will get.
"""

from itertools import pairwise
from typing import NamedTuple, Protocol, Self

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers
from receiver.filling.blend import SHORT_GAP, UNTESTED, Fills, GapBlend, is_too_long
from receiver.filling.candidate import Completion
from receiver.filling.proposals import Proposals, proposals_for
from receiver.filling.scaling import keep_rising
from receiver.filling.window_scaling import WindowScaling

# The places of the candidates. The first three are the straight line, the nearest reading and the
# median, and the last two are learned.
CURVES = OWN = 3
JOINT, LEARNED, CANDIDATES = 4, 5, 7
WORK = 6e7  # multiplications that the models may take for one gap; some 25 ms
CALL_WORK = 1.5e5  # that take as long as it does to call a model
_SHORTEST_REACH, LONGEST_REACH = 2 * SHORT_GAP, 1024  # rows on each side of a gap


class WindowMethod(Protocol):
    """An `Autoregression` or a `LearnedSmoother`."""

    @property
    def reach(self) -> int:
        """The rows on each side of a gap that are worth looking at, where time is short."""

    def work(self, rows: int, lost: int) -> float:
        """Roughly, the multiplications that it takes to fill so many cells among so many rows."""

    def fill_from(self, table: Floats, lines: Floats, first: int) -> Completion | None:
        """Only the rows from `first` on count. None if too few come before them. `lines` is the
        table with a straight line across each gap."""


class WindowModel(NamedTuple):
    place: int  # among the candidates
    channels: Integers  # those that it takes and fills, in order
    method: WindowMethod

    def fill(
        self, scaled: Floats, lines: Floats, start: int, stop: int, work: float
    ) -> tuple[Completion | None, float]:
        """Those rows, unless too few come before them or `work` is too little; and what is left."""
        method = self.method
        first = max(start - method.reach, 0)
        seen = slice(first, stop + method.reach)
        table = scaled[:, seen].take(self.channels, axis=0)
        needed = CALL_WORK + method.work(table.shape[1], int(np.count_nonzero(table != table)))
        guess = lines[:, seen].take(self.channels, axis=0)
        if needed > work or not (found := method.fill_from(table, guess, start - first)):
            return None, work
        values, variance = found
        rows = slice(start - first, stop - first)
        return Completion(values[:, rows], variance[:, rows]), work - needed


class LostCells(NamedTuple):
    """Those of some rows, by channel and then by row, and what the candidates make of them."""

    channels: Integers
    rows: Integers  # from the first of those
    plain: Proposals  # with no regard to the models
    values: Floats  # cells by candidates; a model that gave nothing has the straight line
    variances: Floats
    scaling: WindowScaling
    is_familiar: Flags  # for each channel

    @property
    def proposals(self) -> Proposals:
        return self.plain.with_models(self.values, self.variances)


class GroupFiller(NamedTuple):
    scaling: WindowScaling
    never_falls: Flags
    models: tuple[WindowModel, ...] = ()  # where time is short, the first ones are run
    blend: GapBlend | None = None

    @classmethod
    def untrained(cls, channels: int) -> Self:
        return cls(WindowScaling.unknown(channels), np.zeros(channels, np.bool_))

    @property
    def context(self) -> int:
        """The rows on each side of a gap that are of use."""
        reaches = (model.method.reach for model in self.models)
        return min(max([_SHORTEST_REACH, *reaches]), LONGEST_REACH)

    @property
    def candidates(self) -> int:
        return max((model.place + 1 for model in self.models), default=CURVES)

    @property
    def has_learned(self) -> int:
        return len({model.channels.item() for model in self.models if model.place >= LEARNED})

    def propose(self, window: Floats, start: int, stop: int, work: float = WORK) -> LostCells:
        """A channel with no reading is left out."""
        scaling, scaled, is_familiar = self.scaling.following(window)
        is_lost = scaled != scaled
        readings = scaled.shape[1] - is_lost.sum(axis=1)
        is_wanted = is_lost[:, start:stop] & (readings > 0)[:, None]
        channels, rows = is_wanted.nonzero()
        plain = proposals_for(scaled, channels, start + rows)
        if not len(rows) or not is_familiar.any():
            variances = np.empty((len(rows), 0))
            return LostCells(channels, rows, plain, plain.values, variances, scaling, is_familiar)
        found = np.full((2, self.candidates, len(scaled), stop - start), np.inf)
        medians = np.sort(scaled, axis=1)[channels, readings[channels] // 2]
        is_asked = set(channels[is_familiar[channels]].tolist())
        if models := [m for m in self.models if not is_asked.isdisjoint(m.channels.tolist())]:
            scaled[~is_familiar] = np.nan
            lines = _with_lines(scaled)
            for model in models:
                filled, work = model.fill(scaled, lines, start, stop, work)
                if filled:
                    found[:, model.place][:, model.channels] = filled
        values, variances = found[:, :, channels, rows]
        is_sound = np.isfinite(values + variances)
        values = np.where(is_sound, scaling.bounded(values, channels), plain.values[:, 0])
        values[1], values[2] = plain.values[:, 1], medians
        variances = np.where(is_sound, variances, np.inf)
        return LostCells(channels, rows, plain, values.T, variances.T, scaling, is_familiar)

    def fill(
        self, window: Floats, start: int, stop: int, work: float = WORK
    ) -> tuple[LostCells, Fills, Flags]:
        """The cells, their fills, and which of them are in gaps that are too long."""
        cells = self.propose(window, start, stop, work)
        channels, is_familiar = cells.channels, cells.is_familiar[cells.channels]
        if self.blend is None or not is_familiar.any():
            proposals = cells.plain
            scaled, sigma = UNTESTED.apply(proposals)
        else:
            proposals = cells.proposals
            scaled, sigma = self.blend.apply(proposals, channels)
            if not is_familiar.all():
                scaled, sigma = np.where(is_familiar, (scaled, sigma), UNTESTED.apply(cells.plain))
        values = cells.scaling.restored(scaled, channels)
        for i in self.never_falls.nonzero()[0]:
            _keep_rising(window[i], start + cells.rows[channels == i], values, channels == i)
        too_long = np.zeros(len(channels), np.bool_)
        if proposals.lengths.max(initial=0) > SHORT_GAP:
            _mark_too_long(window, start, cells, sigma, proposals.deviation, too_long)
        return cells, Fills(values, cells.scaling.deviation[channels] * sigma), too_long


def _with_lines(scaled: Floats) -> Floats:
    """As `interpolate`, in one pass over all channels."""
    lines, is_known, each = scaled.copy(), scaled == scaled, np.arange(len(scaled))
    lines[:, 0] = scaled[each, is_known.argmax(axis=1)]
    lines[:, -1] = scaled[each, ~is_known[:, ::-1].argmax(axis=1)]
    lines[np.isnan(lines[:, 0])] = 0.0
    cells = lines.ravel()
    is_lost = cells != cells
    lost, known = is_lost.nonzero()[0], (~is_lost).nonzero()[0]
    cells[lost] = np.interp(lost, known, cells[known])
    return lines


def _keep_rising(channel: Floats, places: Integers, values: Floats, own: Flags) -> None:
    """The `own` values belong at those places of the channel."""
    filled = channel.copy()
    filled[places] = values[own]
    is_kept = filled == filled
    kept, gaps = filled[is_kept], np.isnan(channel[is_kept])
    keep_rising(kept, gaps)
    values[own] = kept[gaps]


def _mark_too_long(
    window: Floats, start: int, cells: LostCells, sigma: Floats, deviation: Floats, marks: Flags
) -> None:
    """A gap may reach beyond the rows that are filled. It is judged by its cells among them."""
    places = cells.channels * (window.shape[1] + 1) + cells.rows
    edges = np.flatnonzero(np.diff(places, prepend=-2, append=-2) != 1)
    for first, end in pairwise(edges):
        known = np.flatnonzero(~np.isnan(window[cells.channels[first]]))
        ends = np.concatenate(([-1], known, [window.shape[1]]))
        following = ends.searchsorted(start + cells.rows[first])
        length = ends[following] - ends[following - 1] - 1
        marks[first:end] = is_too_long(length, sigma[first:end], deviation[first:end])
