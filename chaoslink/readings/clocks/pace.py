"""The usual step of a clock, and whether its rows come one by one or in bursts.

A mark is one reading of a clock: a time or a count.
"""

from dataclasses import dataclass, replace
from math import log10

import numpy as np

from chaoslink.arrays import Flags, Floats

_SHORT_STEP = 0.1  # the quantile of steps that spans no gap, even if most rows are missing
_LONG_STEP = 0.95  # the quantile of steps that counts as long, yet no gap
_ADAPTIVE_GAP = 4  # long steps; a simulator does not lengthen its step so much at once
_MOST_UPSAMPLING = 4  # samples for each row, where a few stretches have tiny steps
_OFF_STEP, _MOSTLY = 0.25, 0.6  # a steady clock has 60% of its steps so near to whole ones
_REACHES = (0.6, *[0.5] * 11)  # steps, in each round of averaging

# Rows that share a mark, or nearly so.
_LARGEST_BURST = 64  # rows; more, with long pauses between them, are the work of a logger
_WITHIN_BURST = 1 / 5  # of the mean step
_SHARE_OF_EQUAL, _SHARE_OF_CLOSE = 0.02, 0.3  # of all steps; fewer are accidents
_REGULAR = 0.8  # share of bursts that have the usual size, if they are batches

# Steps of 1 and 2 in a fixed pattern are a rounded step of 1.5, and not a third of the rows lost.
_FEW_MISSING = 1.25  # samples for each row
_PATTERN = 12  # steps whose sum hardly varies, if they are rounded
_HARDLY = 0.3  # of the variance that chance would give it


@dataclass(frozen=True)
class RowPace:
    step: float  # of the mark, from one row to the next
    together: float  # rows whose marks differ by no more came together
    slack: float = 0.5  # steps by which a row may be late with none missing
    is_steady: bool = True  # the steps are whole multiples of one
    is_rounded: bool = False  # the marks are too coarse to show the step
    bursts: bool = False  # rows that came together are different readings
    batch: int = 0  # the rows in each burst, if that is fixed
    message: int = 0  # the rows in a message, if a counter counts messages
    support: int = 0  # how many steps, or bursts, showed it

    @classmethod
    def of(cls, step: float, support: int = 0) -> "RowPace":
        return cls(step, step / 4, support=support)


def counter_pace(steps: Floats, may_be_rounded: bool) -> RowPace | None:
    """`steps` are those of the marks, for each row."""
    forward = steps[steps > 0]
    if not len(forward):
        return None
    step = float(np.quantile(forward, _SHORT_STEP, method="lower"))
    pace = RowPace(step, 0.0, support=int(np.count_nonzero(forward == step)))
    return (may_be_rounded and _rounded(forward, step)) or pace


def time_pace(
    steps: Floats, changes: Flags, expected: float | None, longest_burst: float = 0.0
) -> RowPace | None:
    """`changes` says whether the reading changes with each step. `expected` is the step that the
    user or the header states, which settles what the steps leave open. A burst may have any number
    of rows if the next one follows within `longest_burst`."""
    changes, steps = changes[steps >= 0], steps[steps >= 0]
    if not steps.any():
        return RowPace(expected, expected / 4, bursts=bool(changes.any())) if expected else None
    usual_long = np.quantile(steps, 1 - 1 / _LARGEST_BURST, method="lower")
    if len(steps) > _LARGEST_BURST and (third := np.partition(steps, -3)[-3]) <= longest_burst:
        usual_long = max(usual_long, third)
    close = steps <= _WITHIN_BURST * np.minimum(steps, usual_long).mean()
    if close.mean() < _SHARE_OF_CLOSE:
        close = steps == 0
    single = _single_pace(_joined(steps, close), expected)
    if close.sum() < min(3, len(steps) / 2) or close.mean() < _SHARE_OF_EQUAL:
        return single
    if not single.is_steady and steps[close].any():  # uneven rows, of which some happen to be close
        return _single_pace(steps[steps > 0], expected)
    bursts = _burst_pace(steps, close)
    for pace in (single, bursts) if expected else ():
        if expected and abs(pace.step / expected - 1) < _OFF_STEP:
            return pace
    by_chance = changes.sum() * close.mean()  # changes that would fall within a burst
    is_telling = changes.any() or close.mean() < _SHARE_OF_CLOSE
    return single if is_telling and changes[close].sum() <= by_chance / 10 else bursts


def _joined(steps: Floats, short: Flags) -> Floats:
    """The other steps, each with the short ones before it added."""
    starts = np.flatnonzero(~short)
    return np.add.reduceat(steps[: starts[-1] + 1], np.append(0, starts[:-1] + 1))


def _single_pace(steps: Floats, expected: float | None) -> RowPace:
    median = float(np.median(steps))
    ordered = np.sort(steps)
    repeated = ordered[:-1][ordered[1:] < (1 + _OFF_STEP) * ordered[:-1]]  # no extra row's step is
    step = float(np.quantile(repeated if len(repeated) else steps, _SHORT_STEP, method="lower"))
    if np.mean(np.abs(steps / median - 1) < _OFF_STEP) > 2 / 3:  # the shorter ones are extra rows
        step, steps = median, _joined(steps, steps < median / 2)
    for reach in _REACHES:  # mean shift, to the middle of the steps that span no gap
        near = steps[np.abs(steps / step - 1) < reach]
        before, step = step, float(near.mean()) if len(near) else step
        if step == before and reach == _REACHES[-1]:
            break
    multiples = steps / step
    usual = multiples[multiples < _ADAPTIVE_GAP]
    is_whole = np.abs(usual - np.maximum(np.round(usual), 1)) < _OFF_STEP
    if is_whole.sum() < _MOSTLY * len(usual) and len(steps) > 3:  # such as a simulator's steps
        step = max(median, float(steps.mean()) / _MOST_UPSAMPLING)
        longest = _ADAPTIVE_GAP * float(np.quantile(steps, _LONG_STEP))
        return RowPace(step, 0.0, longest / step, is_steady=False)
    pace = RowPace.of(step, int(np.count_nonzero(np.abs(multiples - 1) < _OFF_STEP)))
    is_expected = expected and abs(step / expected - 1) < 0.01
    return pace if is_expected else _rounded(steps, step) or pace


def _rounded(steps: Floats, unit: float) -> RowPace | None:
    is_last_digit = abs(log10(unit) - round(log10(unit))) < 1e-3
    multiples = np.round(steps / unit)
    usual = multiples[multiples <= 3]
    if not is_last_digit or len(usual) < 2 * _PATTERN or usual.mean() <= _FEW_MISSING:
        return None
    sums = np.convolve(usual, np.ones(_PATTERN), "valid")
    if sums.var() > _HARDLY * _PATTERN * usual.var():
        return None
    mean = float(usual.mean())
    return RowPace(
        unit * mean, unit / 4, (usual.max() + 0.1) / mean - 1, True, True, support=len(usual)
    )


def _burst_pace(steps: Floats, close: Flags) -> RowPace:
    starts = np.flatnonzero(~close)  # of the steps to a burst's first row
    sizes = np.diff(starts, prepend=-1)
    periods = _joined(steps, close)
    if len(sizes) > 1:  # the first burst may have begun earlier
        sizes, periods = sizes[1:], periods[1:]
    together = float(np.quantile(periods, _SHORT_STEP, method="lower")) / 2
    size = int(np.median(sizes))
    pace = RowPace(1.0, together, max(1.5, size / 2), True, True, bursts=True, support=len(sizes))
    is_regular = np.mean(sizes == size) >= _REGULAR and np.mean(sizes > size) < _SHARE_OF_EQUAL
    # A coarse clock with 12.8 rows to a tick has a burst of 12 at even intervals, and no loss.
    between_short = np.diff(np.flatnonzero(sizes == size - 1))
    is_fraction = len(between_short) > 1 and np.ptp(between_short) <= 2
    if size > 1 and is_regular and not is_fraction:
        return replace(pace, step=_single_pace(periods, None).step / size, batch=size)
    larger = np.maximum(sizes, np.roll(sizes, -1))
    is_whole = periods <= np.median(periods / sizes) * (larger + pace.slack)
    return replace(pace, step=float(periods[is_whole].sum() / sizes[is_whole].sum()))
