"""Rows that have a time but no value. Are they lost samples, or the rows of another channel?"""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from chaoslink.arrays import Flags, Floats
from chaoslink.errors import InputError
from sender.recording.spacing import Grid, find_grid
from sender.recording.spool import Spool

_FEWEST_ROWS = 4  # with a value; fewer show no spacing of their own
_SAME_STEP = 1.5  # ratio; a slower channel has at least twice the step
_ON_GRID = 0.02  # steps, as rounded times are off
_NEIGHBOURS = 0.1  # share of a channel's rows that follow another of its rows, if it sets the pace
_FEW_MISSING = 1.25  # samples for each row, if the rows without a value are truly on the grid
_EVEN = ("rows", "gaps")


def own_rows(spool: Spool, counts: bool, is_alone: bool) -> Spool:
    """The spool itself, or a new one without the rows that lie between this channel's samples.
    `is_alone` says that the table has no other channel."""
    valued, neighbours, first, last, repeats = 0, 0, np.inf, -np.inf, 0
    for start, rows in spool.chunks(overlap=1):
        has_value = ~np.isnan(rows[:, 1])
        valued += int(has_value[bool(start) :].sum())
        neighbours += int((has_value[1:] & has_value[:-1]).sum())
        repeats += int((np.diff(rows[:, 0]) == 0).sum())
        first = rows[has_value, 0].min(initial=first)
        last = rows[has_value, 0].max(initial=last)
    whole = _grid(spool, counts)
    is_even = whole is not None and whole.method in _EVEN
    is_full = is_even and not repeats and whole is not None and whole.length == spool.rows
    if valued < _FEWEST_ROWS or (is_full and (is_alone or neighbours > _NEIGHBOURS * valued)):
        return spool
    with closing(_kept(spool, lambda rows: ~np.isnan(rows[:, 1]))) as own:
        grid = _grid(own, counts)
    if grid is None:
        return spool
    if whole is not None and whole.method != "resample":
        is_same = grid.step < _SAME_STEP * whole.step
        if is_same and (grid.method not in _EVEN or (is_even and not repeats)):
            return spool
        if is_alone and is_even and not is_same and whole.length < _FEW_MISSING * spool.rows:
            return spool

    def belongs(rows: Floats) -> Flags:
        """Lost samples stay at either end, where no gap in the times would show them."""
        times = rows[:, 0]
        places = (times - np.where(times > last, last, first)) / grid.step
        on_grid = (np.abs(places - np.round(places)) < _ON_GRID) & (
            np.diff(times, prepend=np.nan) != 0
        )
        return np.asarray(~np.isnan(rows[:, 1]) | (on_grid & ((times < first) | (times > last))))

    return _kept(spool, belongs)


def _kept(spool: Spool, keep: Callable[[Floats], Flags]) -> Spool:
    kept = Spool(2)
    for _, rows in spool.chunks():
        kept.append(rows[keep(rows)])
    return kept


def _grid(spool: Spool, counts: bool) -> Grid | None:
    try:
        return find_grid(spool, None, None, counts)
    except InputError:
        return None
