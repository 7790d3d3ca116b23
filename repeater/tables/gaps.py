"""One series is laid on its even grid and filled. Then the gaps that are too long are undone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers
from chaoslink.readings.clocks.rules import Fate
from chaoslink.readings.views.ordered_series import OrderedSeries
from receiver.filling.table import FilledTable, FillScore, fill_gaps
from repeater.tables.gap_limit import GapLimit, in_long_gaps

# The missing rows that a series may take into memory: these for each row that came, or a few
# thousand, and never more than a million over their number.
_MISSING_FOR_EACH, _FEW_MISSING, _MANY_MISSING = 20, 2000, 1_000_000
_SHORTENED = 100  # rows that stand for a gap beyond that, so that its two sides stay apart
_EVEN = 1e-6  # steps by which times may be off their places, for rounding


@dataclass(frozen=True)
class FilledSeries:
    """Its arrays have an entry for each row that goes out, in order of time."""

    rows: Integers  # their numbers in the table; for an added row, that of the row before the gap
    is_added: Flags
    places: Integers
    marks: Floats
    values: Floats  # rows by channels; NaN where a gap is left
    sigma: Floats  # likewise, and 0 for a reading
    scores: list[FillScore | None]
    missing: int  # rows that the clock shows to be missing, and that were not added
    outages: int  # gaps among them that were too long to try


@dataclass(frozen=True)
class GapFiller:
    max_gap: GapLimit | None
    leaves_useless: bool  # with no `max_gap`, a fill that is no better than the mean is left out

    def fill(
        self, series: OrderedSeries, is_estimate: Flags, report: Callable[[float], None]
    ) -> FilledSeries:
        """`is_estimate` marks the cells of an earlier fill, which stay but are not learned from."""
        placed = series.is_placed
        missing = np.maximum(np.diff(series.places[placed]) - 1, 0)
        kept = self._shortened(missing)
        slots = np.append(0, np.cumsum(kept + 1))  # the rows of the grid that the placed rows take
        grid = np.full((slots[-1] + 1, series.channels.shape[1]), np.nan)
        grid[slots] = np.where(is_estimate, np.nan, series.channels)[placed]
        spans = np.ones(len(grid), np.int64)  # the rows that each stands for
        spans[slots[1:] - 1] += missing - kept
        longest = self.max_gap.rows(series.interval) if self.max_gap else None
        filled = _filled(grid, _uneven_times(series, slots, missing), report)
        if longest is not None or self.leaves_useless:
            left = filled.too_long if longest is None else in_long_gaps(grid, spans, longest)
            filled.values[left] = filled.sigma[left] = np.nan
        del grid
        is_new = np.append(np.repeat(kept == missing, kept + 1), False) & (filled.sigma > 0).any(1)
        is_new[slots] = False
        added = np.flatnonzero(is_new)
        taken = np.concatenate((slots[np.cumsum(placed) - 1], added))
        order = np.argsort(taken, kind="stable")
        taken, is_added = taken[order], order >= len(placed)
        values, sigma = filled.values[taken], filled.sigma[taken]
        values[~is_added], sigma[~is_added] = _own(series, values[~is_added], sigma[~is_added])
        before = np.searchsorted(slots, added) - 1
        places = series.places[placed][before] + added - slots[before]
        marks = np.interp(added, slots, series.marks[placed])
        return FilledSeries(
            np.append(series.rows, series.rows[placed][before])[order], is_added,
            np.append(series.places, places)[order], np.append(series.marks, marks)[order],
            values, sigma, filled.scores,
            int(missing.sum()) - len(added), int(np.count_nonzero(kept < missing)),
        )  # fmt: skip

    def _shortened(self, missing: Integers) -> Integers:
        """The longest gaps give way, until the others fit into memory."""
        allowed = len(missing) + _MANY_MISSING
        if self.max_gap is None:
            allowed = min(allowed, _MISSING_FOR_EACH * len(missing) + _FEW_MISSING)
        lengths = np.sort(missing)
        # The total, if no gap were longer than each of them in turn.
        totals = np.cumsum(lengths) + lengths * np.arange(len(lengths))[::-1].astype(np.float64)
        longest = int(lengths[totals <= allowed].max(initial=0))
        is_over = missing > longest
        room = (allowed - int(missing[~is_over].sum())) // max(int(is_over.sum()), 1)
        return np.where(is_over, np.minimum(missing - 1, min(room, _SHORTENED)), missing)


def _uneven_times(series: OrderedSeries, slots: Integers, missing: Integers) -> Floats | None:
    """For each row of the grid, unless the times say no more than the places, or are too coarse."""
    pace = series.pace
    if pace is None or pace.bursts or pace.is_rounded or series.shared > 1 or len(slots) < 3:
        return None
    steps = np.maximum(np.diff(series.marks[series.is_placed]), 0) / (missing + 1)
    if np.ptp(steps) <= _EVEN * pace.step + 2 * np.spacing(np.abs(series.marks).max()):
        return None
    return np.append(0, np.cumsum(np.repeat(steps, np.diff(slots))))


def _filled(grid: Floats, times: Floats | None, report: Callable[[float], None]) -> FilledTable:
    is_lost = np.isnan(grid)
    if (is_lost.any(axis=0) & ~is_lost.all(axis=0)).any():
        return fill_gaps(grid, times, report)
    sigma = np.where(is_lost, np.nan, 0.0)
    return FilledTable(grid.copy(), sigma, np.zeros_like(is_lost), [None] * grid.shape[1])


def _own(series: OrderedSeries, values: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    """Each row that came keeps its readings. A copy shares the fills of the row that it repeats."""
    is_reading = ~np.isnan(series.channels)
    is_left = ~(sigma > 0) | (series.fates == Fate.BAD_MARK)[:, None]
    values[is_left] = sigma[is_left] = np.nan
    values[is_reading], sigma[is_reading] = series.channels[is_reading], 0
    return values, sigma
