"""Whether a device reports at an interval, so that a longer pause means lost rows.

One that reports only on change has no interval. Either its times fall on no grid, or they do and
each report differs from the last by about one step of the sensor, however long the pause was.
"""

from math import comb

import numpy as np

from chaoslink.arrays import Flags, Floats

_CHANCE = 1e-3  # that random times would lie so near to a grid
_TOGETHER = 1 / 4  # steps; a row so soon after another is a copy, or an extra report
_JUMP = 1000  # steps; a longer one tells nothing, since its time may be garbled
ENOUGH_STEPS = 16
# The share of the steps that span no gap, among few steps and among enough. With less, the grid may
# be only rounding.
_SINGLE_STEPS = 0.6, 1 / 3
_PAUSES = 0.15  # share of the steps that are longer, in a device that reports on change
_ONE_CHANGE = 1.75  # times a channel's smallest change


def is_regular(marks: Floats, values: Floats, step: float) -> bool:
    """Of the latest rows: their times, their values by channels, and the step that they suggest."""
    steps, changes = np.diff(marks) / step, np.abs(np.diff(values, axis=0))
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):  # the newest row came first
        steps = -steps
    is_step = (steps > _TOGETHER) & (steps < _JUMP)
    steps, changes = steps[is_step], np.nan_to_num(changes[is_step])
    rows = np.maximum(np.round(steps), 1)
    if len(steps) < 2 or np.mean(rows == 1) < _SINGLE_STEPS[len(steps) >= ENOUGH_STEPS]:
        return False
    may_be_first_burst = len(steps) < ENOUGH_STEPS and rows.max() > ENOUGH_STEPS + len(steps) ** 2
    if may_be_first_burst:
        return False
    return _is_on_grid(np.abs(steps - rows)) and not _reports_changes(changes, rows > 1)


def _is_on_grid(distances: Floats) -> bool:
    """A random step is within d of a whole number with a chance of 2d. So that of k among n is at
    most C(n, k) (2d)^k. The nearest does not count, since the grid was fitted to these steps."""
    others = np.sort(distances)[1:].tolist()
    count = len(others)
    return any(
        comb(count, k) * min(2 * distance, 1) ** k < _CHANCE and 4 * k >= 3 * count
        for k, distance in enumerate(others, 1)
    )


def _reports_changes(changes: Floats, follows_pause: Flags) -> bool:
    if follows_pause.mean() < _PAUSES or not changes.any(axis=1).all():
        return False
    smallest = np.where(changes > 0, changes, np.inf).min(axis=0)
    return bool(np.median((changes / smallest).max(axis=1)[follows_pause]) < _ONE_CHANGE)
