"""Fewer points to draw, chosen by minimum and maximum, so that a spike of one sample survives."""

import numpy as np

from chaoslink.arrays import Flags, Floats, stretches
from chaoslink.signals.period import correlation_periods
from chaoslink.signals.samples import varies

FLOOR = 1e-17  # an error of exactly zero has no place on a log scale
DRAWABLE = 1e30  # plotting libraries overflow on the numbers that precede a blow-up
_MOST_WRAPS = 0.1  # a share of the points; with more, they outline a band that must stay filled


def drawable(values: Floats) -> Floats:
    return np.where(np.abs(values) <= DRAWABLE, values, np.nan)


def decimate(t: Floats, y: Floats, points: int, seq: int = 0) -> tuple[Floats, Floats]:
    """At most about `points` of the samples: the lowest and highest of each bucket, in order.

    Buckets are cut by sample number, `seq` being the first, so a scrolling curve does not flicker.
    """
    y = drawable(y)
    if len(y) <= points:
        return t, y
    width = -(-2 * len(y) // points)
    before = seq % width
    rows = np.pad(y, (before, -(before + len(y)) % width), constant_values=np.nan).reshape(
        -1, width
    )
    missing = np.isnan(rows)
    low = np.where(missing, np.inf, rows).argmin(axis=1)
    high = np.where(missing, -np.inf, rows).argmax(axis=1)
    picked = np.sort(np.column_stack((low, high)), axis=1) + width * np.arange(len(rows))[:, None]
    index = np.clip(picked.ravel() - before, 0, len(y) - 1)
    return t[index], y[index]


def cut_at_wraps(t: Floats, y: Floats, turn: float) -> tuple[Floats, Floats]:
    """The points of an angle with a gap wherever it wraps, so that no line crosses the plot."""
    wraps = 1 + np.flatnonzero(np.abs(np.diff(y)) > turn / 2)
    if not turn or len(wraps) > _MOST_WRAPS * len(y):
        return t, y
    return np.insert(t, wraps, t[wraps]), np.insert(y, wraps, np.nan)


def spans(t: Floats, flags: Flags, most: int = 200) -> tuple[Floats, Floats]:
    """Starts and ends of the longest stretches in which the flag is set."""
    starts, ends = stretches(flags)
    longest = np.sort(np.argsort(starts - ends, kind="stable")[:most])
    return t[starts[longest]], t[np.minimum(ends[longest], len(t) - 1)]


def period(y: Floats) -> float:
    """Samples in one oscillation, roughly. A signal that shows none counts as one."""
    y = y[np.abs(y) <= DRAWABLE]
    if len(y) < 4 or not varies(y):
        return float(max(len(y), 1))
    _, slow = correlation_periods(y)
    return slow
