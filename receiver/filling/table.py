"""Fills all the gaps of a table."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from chaoslink.arrays import Flags, Floats
from chaoslink.seeds import generator
from receiver.filling.group import ChannelGroup
from receiver.filling.interpolation import interpolate
from receiver.filling.scaling import Scaling, keep_rising
from receiver.filling.trials import FillScore as FillScore

_LARGEST_GROUP = 10  # channels in one linear model
_COMPARED_ROWS = 20_000  # in which channels are tested for how alike they move


class FilledTable(NamedTuple):
    values: Floats  # rows by channels; NaN only in a channel that has no reading
    sigma: Floats  # 0 for a reading
    too_long: Flags  # the cells of long gaps, whose fill is no better than the channel's mean
    scores: list[FillScore | None]  # None for a channel with no gap, or too few readings to test


def fill_gaps(
    values: Floats, times: Floats | None = None, report: Callable[[float], None] = lambda _: None
) -> FilledTable:
    """The same table always gives the same result. Errors are in each channel's own units.

    Parameters
    ----------
    values : rows by channels, evenly spaced or nearly so, with NaN or infinity where one is lost.
    times : of the rows, in order. They matter only if they are uneven.
    report : is told what share of the work is done.
    """
    lost = ~np.isfinite(values)
    values, sigma = np.where(lost, np.nan, values), np.where(lost, np.nan, 0.0)
    filled = FilledTable(values, sigma, np.zeros_like(lost), [None] * values.shape[1])
    with_readings = np.flatnonzero(~lost.all(axis=0))
    if lost[:, with_readings].any():
        # The matrices are small, and with one thread the result does not depend on the machine.
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            for share in _fill_in_place(filled, with_readings.tolist(), times):
                report(share)
    report(1.0)
    return filled


def _fill_in_place(
    filled: FilledTable, columns: list[int], times: Floats | None
) -> Iterator[float]:
    """Gives the share that is done, after each step."""
    scalings, scaled = zip(*(Scaling.of(filled.values[:, i]) for i in columns), strict=True)
    table, lost = np.array(scaled), np.isnan(filled.values.T[columns])
    del scaled
    done, random = 0.0, generator(0, "fill")
    for members in groups_of(table):
        if not lost[members].any():
            done += len(members)
            continue
        own = [scalings[i] for i in members]
        group = ChannelGroup(table[members], lost[members], own, times, random)
        group.fit_jointly()
        yield (done := done + len(members) / 3) / len(columns)
        for channel, (member, scaling) in enumerate(zip(members, own, strict=True)):
            if lost[member].any():
                (values, sigma), too_long, score = group.fill(channel)
                column, gaps = columns[member], lost[member]
                filled.values[gaps, column] = scaling.restored(values)
                keep_rising(filled.values[:, column], gaps)
                filled.sigma[gaps, column] = scaling.deviation * sigma
                filled.too_long[gaps, column] = too_long
                filled.scores[column] = score and score.times(scaling.deviation)
            yield min((done := done + 2 / 3) / len(columns), 1.0)


def groups_of(table: Floats) -> Iterator[list[int]]:
    """The first channel that is left, with those whose steps are most like its own; and so on."""
    if len(table) <= _LARGEST_GROUP:
        yield list(range(len(table)))
        return
    lines = interpolate(table[:, -_COMPARED_ROWS:])
    steps = np.diff(lines, prepend=lines[:, :1])
    likeness = np.nan_to_num(np.abs(np.corrcoef(steps)))
    left = list(range(len(table)))
    while left:
        ranked = sorted(left[1:], key=likeness[left[0]].__getitem__, reverse=True)
        yield sorted([left[0], *ranked[: _LARGEST_GROUP - 1]])
        left = sorted(ranked[_LARGEST_GROUP - 1 :])
