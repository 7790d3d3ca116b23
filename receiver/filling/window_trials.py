"""Hides readings in a window, and weighs the candidates by how they fill them there."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers, stretches
from receiver.filling.blend import SHORT_GAP, UNTESTED, GapBlend
from receiver.filling.proposals import Proposals
from receiver.filling.scaling import FARTHEST, wrapped
from receiver.filling.stacking import fit_blend
from receiver.filling.window_group import CURVES, WORK, GroupFiller

_FEWEST_GAPS = 16  # of a series; it is given made-up ones until it has so many
_MADE_UP_LENGTHS = 1, 2, 4, 8, 16
_LONGEST_SHARE = 0.15  # of the rows, that one hidden gap may take
_MOST_DRAWS = 10_000  # of a place for a gap; some have no reading to hide
_OVERLAP = 8  # gap lengths, within which two trials show much the same
_FAR_AHEAD = 0.5  # of the error of straight lines
_WORTHWHILE = 0.98  # of the error, to which a model must lower it


class HiddenCells(NamedTuple):
    plain: Proposals  # with no regard to the models
    values: Floats  # cells by candidates
    variances: Floats
    truth: Floats
    channels: Integers
    rows: Integers
    worth: Floats  # in gaps; the cells of one channel in one window count for one

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        plain, *others = zip(*parts, strict=True)
        return cls(Proposals.join(plain), *map(np.concatenate, others))

    def select(self, which: Flags) -> Self:
        columns: list[Any] = [column[which] for column in self[1:]]
        return type(self)(self.plain.select(which), *columns)

    def of_channel(self, channel: int, rows: int) -> Self:
        """The more often its gaps cover the table's `rows`, the less each cell is worth."""
        own = self.select(self.channels == channel)
        coverage = own.worth @ own.plain.lengths / rows
        return own._replace(worth=own.worth / (1 + _OVERLAP * coverage))

    def weigh(self, models: Sequence[int]) -> GapBlend:
        """For one channel: the best blend of the curves and the models at those places."""
        if not len(self.truth):
            return UNTESTED
        places = [*range(CURVES), *models]
        proposals = self.plain.with_models(self.values[:, places], self.variances[:, places])
        blend = fit_blend(proposals, self.truth, self.worth)
        weights = np.zeros((*blend.weights.shape[:-1], max(places) + 1))
        weights[..., places] = blend.weights
        return blend._replace(weights=weights)

    def is_far_ahead(self, blend: GapBlend) -> bool:
        """For one channel: whether this blend is far better than straight lines."""
        weights = blend.weights_for(self.plain)
        values = np.vecdot(weights, self.values[:, : weights.shape[1]])
        error, lines = (np.abs(each - self.truth).sum() for each in (values, self.values[:, 0]))
        return bool(error < _FAR_AHEAD * lines)

    def needed(self, blend: GapBlend) -> list[int]:
        """For one channel: the places of the models that this blend would miss. Each in turn gives
        its weight to the other candidates, from the slowest on."""

        def error(weights: Floats) -> float:
            values = np.vecdot(weights, self.values[:, : weights.shape[1]]) / weights.sum(axis=1)
            return float(np.abs(values - self.truth).sum())

        weights, needed = blend.weights_for(self.plain), []
        weights[:, 0] += 1e-9  # the line takes over where nothing else has weight
        for place in reversed(range(CURVES, weights.shape[1])):
            without = weights * (np.arange(weights.shape[1]) != place)
            if error(weights) < _WORTHWHILE * error(without):
                needed.append(place)
            else:
                weights = without
        return needed


def try_window(
    filler: GroupFiller, window: Floats, hidden: Flags, start: int, stop: int, work: float = WORK
) -> HiddenCells | None:
    """The readings among rows `start` to `stop` that are `hidden`, as the candidates fill them."""
    cells = filler.propose(np.where(hidden, np.nan, window), start, stop, work)
    channels, rows, scaling = cells.channels, start + cells.rows, cells.scaling
    truth = (window[channels, rows] - scaling.mean[channels]) / scaling.deviation[channels]
    if np.count_nonzero(turn := scaling.turn[channels] / scaling.deviation[channels]):
        truth = np.where(turn, wrapped(truth, turn, cells.values[:, 0]), truth)
    is_tested = (np.abs(truth) < FARTHEST) & cells.is_familiar[channels]
    if not is_tested.any():
        return None
    worth = 1 / np.bincount(channels, is_tested)[channels]
    found = HiddenCells(cells.plain, cells.values, cells.variances, truth, channels, rows, worth)
    return found if is_tested.all() else found.select(is_tested)


class HiddenGap(NamedTuple):
    """A made-up moment of a live series. All numbers count the rows of its table."""

    channels: Flags  # in which those rows are hidden
    rows: slice
    start: int  # of the rows that are due
    stop: int
    end: int  # of the rows that have come

    def tried(self, filler: GroupFiller, table: Floats, work: float) -> HiddenCells | None:
        first = max(self.start - (context := filler.context), 0)
        end = min(self.end, self.stop + context)
        hidden = np.zeros(table.shape, np.bool_)
        hidden[self.channels, self.rows] = True
        window, due = table[:, first:end], (self.start - first, self.stop - first)
        found = try_window(filler, window, hidden[:, first:end], *due, work)
        return found and found._replace(rows=found.rows + first)


def hidden_gaps(
    lost: Flags, others_came: Flags, first: int, lookahead: int, random: np.random.Generator
) -> Iterator[HiddenGap]:
    """Copies of the table's gaps at random places, from row `first` on.

    `others_came` marks the rows in which the series has a reading in a channel of another table.
    """
    rows, came = lost.shape[1], ~lost.all(axis=0) | others_came
    shapes = _shapes(lost, came, random)
    # A gap in which other channels come is filled row by row, and so has many moments to try.
    # But one channel's outage must not take all trials.
    moments = np.cumsum([1 if shape.is_whole else min(shape.length, SHORT_GAP) for shape in shapes])
    for _ in range(_MOST_DRAWS):
        channels, length, is_whole = shapes[
            moments.searchsorted(random.integers(moments[-1]), "right")
        ]
        length = min(length, max(int(_LONGEST_SHARE * rows), 1))
        place = int(random.integers(min(first, rows - length - 1), rows - length))
        own, left = slice(place, place + length), came.copy()
        left[own] = False if is_whole else ~lost[~channels, own].all(axis=0) | others_came[own]
        readings = np.flatnonzero(left)
        due = int(readings.searchsorted(place + random.integers(length)))
        start = int(readings[due - 1]) + 1 if due else 0
        stop, end = (
            int(readings[i]) + 1 if i < len(readings) else rows for i in (due, due + lookahead)
        )
        if not lost[channels, max(start, place) : min(stop, own.stop)].all():
            yield HiddenGap(channels, own, start, stop, end)


class _GapShape(NamedTuple):
    channels: Flags  # those that have just this gap
    length: int
    is_whole: bool  # no channel of the series has a reading in it


def _shapes(lost: Flags, came: Flags, random: np.random.Generator) -> list[_GapShape]:
    sharing: dict[tuple[int, int], Flags] = defaultdict(lambda: np.zeros(len(lost), np.bool_))
    for i, channel in enumerate(lost):
        for start, stop in np.column_stack(stretches(channel)).tolist():
            if start > 0:
                sharing[start, stop][i] = True
    shapes = [_GapShape(own, b - a, not came[a:b].any()) for (a, b), own in sharing.items()]
    for i in range(_FEWEST_GAPS - len(shapes)):
        is_whole, one = i % 4 > 0, np.arange(len(lost)) == random.integers(len(lost))
        shapes.append(
            _GapShape(one | is_whole, _MADE_UP_LENGTHS[i % len(_MADE_UP_LENGTHS)], is_whole)
        )
    return [shape._replace(channels=shape.channels | shape.is_whole) for shape in shapes]
