"""From a time column to evenly spaced samples.

In the order tried, the rows are: evenly spaced; evenly spaced with some missing, which become
lost samples; evenly spaced but with their times rounded; or uneven, and then resampled.
Every function goes through the rows in chunks of (time, value).
"""

from collections.abc import Iterator
from math import ceil, floor, inf, log10, ulp
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError
from sender.recording.spool import Spool
from sender.recording.table import CHUNK_ROWS

_EVEN = 0.02  # a step may be off by this share of itself, as rounded times are
_MOST_SAMPLES_A_ROW = 1000  # a sparser table has a stray time, and would fill the memory with gaps
_LONGEST_STEP = 1e100  # and its inverse the shortest, so that no ratio of steps overflows
_KEPT_STEPS = 200_000  # for quantiles; bounds memory on a long file
_DIGITS = 13  # of a time that are examined; float64 blurs the rest
_WHOLE = 1e-3  # of a last digit: float64's error on a whole number of _DIGITS digits
_FLOAT32_ERROR = 1e-7  # relative; instruments often keep their interval in single precision

# Times that are rounded.
_REPEATED_SHARE = 0.02  # of steps that are zero; fewer are doubled rows, not a coarse clock
_ONE_DIGIT = 1.1  # last digits by which rounded steps differ: one, and a margin
_HALF_DIGIT = 0.6  # last digits by which a rounded time is off: a half, and a margin
_LONG_STEP = 0.95  # the quantile of steps that counts as long, yet no gap
_CLOCK_ERROR = 1e-3  # relative; the most by which a clock is taken to miss its nominal rate
_FEW_MISSING = 1.25  # samples for each row; with more, rounding is likelier than missing rows
_COARSE = 0.2  # steps of scatter in the times, from which the user is told

# Missing rows, and uneven times.
_SHORT_STEP = 0.1  # the quantile of steps that spans no gap, even if most rows are missing
_ONE_STEP = 1.5  # steps; halfway to a step that spans a missing row
_FINE_RESOLUTION = 0.4  # steps; with coarser times a gap cannot be told from rounding
_STEADY = 0.7, 1.3  # median steps, between which most steps of a jittering clock lie
_JITTER_GAP = 1.75  # median steps; a longer one spans a missing row, despite that jitter
_JITTER_STEP = 1.6  # median steps; a shorter one surely spans none
_ADAPTIVE_GAP = 4  # long steps; a simulator does not lengthen its step so much at once
_MOST_UPSAMPLING = 4  # samples for each row, where a few stretches have tiny steps
_ROUND_STEP = 0.05  # relative; a step that we choose may move this far to be a round number
_ON_GRID = 1e-6  # steps; a row this near a sample is that sample


class Grid(NamedTuple):
    step: float  # in the time column's unit
    length: int
    method: str  # "rows", "coarse" (also the rows as they are), "gaps" or "resample"
    hole: float = inf  # a longer step is not interpolated across
    base: float = 1.0  # gaps are counted in this step, which is not rounded


class _TimeStatistics:
    """What one pass over the times shows."""

    def __init__(self, spool: Spool) -> None:
        stride, kept = 1 + spool.rows // _KEPT_STEPS, []
        self.shortest, self.longest, self.resolution = inf, 0.0, 0.0
        self.first = self.last = 0.0
        for start, rows in spool.chunks(overlap=1):
            times = rows[:, 0]
            steps = np.diff(times)
            if (back := np.flatnonzero(steps < 0)).size:
                k = back[0]
                raise InputError(
                    f"time goes back from {times[k]:g} to {times[k + 1]:g} in data row "
                    f"{start + k + 2}; keep one sweep in order of time, or give --dt to take "
                    "the rows as evenly spaced"
                )
            absurd = (steps > _LONGEST_STEP) | ((steps > 0) & (steps < 1 / _LONGEST_STEP))
            if absurd.any():
                k = absurd.argmax()
                raise InputError(
                    f"time moves by {steps[k]:.3g} in data row {start + k + 2}, which no clock "
                    "does; mend that row, or give --dt to take the rows as evenly spaced"
                )
            self.shortest = min(self.shortest, steps.min())
            self.longest = max(self.longest, steps.max())
            kept.append(steps[::stride].copy())
            if start == 0:
                self.first, self.resolution = float(times[0]), _resolution(times)
            self.last = float(times[-1])
        self.resolution = max(self.resolution, _resolution(times[::-1]))
        self.steps = np.concatenate(kept)
        self.span = self.last - self.first
        self.mean = self.span / (spool.rows - 1)


def _resolution(times: Floats) -> float:
    """The last digit in which times of the size of the first one are written."""
    size = np.abs(times)
    if not (largest := size[: max(2, len(size) // 2)].max()):
        return 0.0
    top = floor(log10(largest))
    same_size = size[size >= 10.0**top]
    for power in range(top, top - _DIGITS, -1):
        scaled = same_size / 10.0**power
        if np.abs(scaled - np.round(scaled)).max() < _WHOLE:
            break
    single = (same_size.astype(np.float32) == same_size).all()
    return max(10.0**power, float(np.spacing(np.float32(largest) if single else largest)))


def find_grid(spool: Spool, stated: float | None, wanted: float | None, counts: bool) -> Grid:
    """`stated` is the header's step and `wanted` the user's, both in the time column's unit.
    `counts` says that the column is a counter, which is never rounded."""
    timing = _TimeStatistics(spool)
    if not 0 < timing.span < inf:
        raise InputError("its time column does not advance; give --dt")
    mean, resolution = timing.mean, timing.resolution
    if timing.longest - timing.shortest <= 2 * _EVEN * mean:
        spread = (timing.longest - timing.shortest) / (spool.rows - 1)
        return Grid(_shortest_decimal(mean, spread + _FLOAT32_ERROR * mean), spool.rows, "rows")
    slope, scatter = _fit_line(spool, timing)
    repeats = np.mean(timing.steps == 0) > _REPEATED_SHARE
    if repeats:  # a coarse clock, or lines that were stamped as they arrived in clumps
        rounded = scatter <= 2 * float(np.quantile(timing.steps[timing.steps > 0], _LONG_STEP))
    else:
        one_digit_apart = timing.longest - timing.shortest <= _ONE_DIGIT * resolution
        rounded = (
            one_digit_apart
            and scatter <= _HALF_DIGIT * resolution
            and resolution < _ONE_DIGIT * mean
        )
    gaps = None if timing.shortest == 0 else _with_gaps(spool, timing)
    named = [step for step in (stated, wanted) if step and abs(step / slope - 1) < _CLOCK_ERROR]
    if gaps and rounded and not counts:
        # Times rounded to a whole step look like missing rows, which is likelier if they are few.
        nearer = any(abs(step - slope) < abs(step - gaps.step) for step in named)
        gaps = None if nearer or gaps.length > _FEW_MISSING * spool.rows else gaps
    if gaps:
        return _bounded(gaps, spool)
    if rounded:
        # The standard error of the slope, and a bias that grows as the span holds fewer ticks.
        tolerance = scatter * min(1 / spool.rows, 10 / spool.rows**1.5)
        tolerance += 6 * slope * min(0.1, scatter / timing.span) ** 2
        step = named[0] if named else _shortest_decimal(slope, tolerance)
        return Grid(step, spool.rows, "coarse" if scatter > _COARSE * step else "rows")
    if repeats:
        raise InputError("its times repeat unevenly; give --dt to take the rows as evenly spaced")
    return _bounded(_resampled(timing, wanted), spool)


def _fit_line(spool: Spool, timing: _TimeStatistics) -> tuple[float, float]:
    """The least-squares step, and half the range of the times about that line."""
    count, covariance = spool.rows, 0.0

    def offsets(slope: float) -> Iterator[tuple[Floats, Floats]]:
        for start, rows in spool.chunks():
            k = start + np.arange(len(rows), dtype=np.float64)
            yield k - (count - 1) / 2, rows[:, 0] - timing.first - slope * k

    for k, offset in offsets(timing.mean):
        covariance += float(k @ offset)
    slope = timing.mean + covariance / (count * (count**2 - 1) / 12)
    ranges = np.array([(offset.min(), offset.max()) for _, offset in offsets(slope)])
    return slope, float(ranges.max() - ranges.min()) / 2


def _with_gaps(spool: Spool, timing: _TimeStatistics) -> Grid | None:
    """The grid on which every step is a whole number of samples, if there is one."""
    base = np.quantile(timing.steps, _SHORT_STEP, method="lower")
    base = timing.steps[
        (timing.steps < _ONE_STEP * base) & (timing.steps > base / _ONE_STEP)
    ].mean()
    slack = max(
        _EVEN,
        _ONE_DIGIT * timing.resolution / base if timing.resolution < _FINE_RESOLUTION * base else 0,
    )
    total = 0.0
    for _, rows in spool.chunks(overlap=1):
        ratio = np.diff(rows[:, 0]) / base
        whole = np.round(ratio)
        if (whole < 1).any() or (np.abs(ratio - whole) > slack + _CLOCK_ERROR * whole).any():
            return None
        total += whole.sum()
    if total == spool.rows - 1 or total == inf:
        return None
    step = timing.span / total
    tolerance = timing.resolution / total if slack > _EVEN else ulp(timing.last) / total
    return Grid(
        _shortest_decimal(step, tolerance + _FLOAT32_ERROR * step),
        int(total) + 1,
        "gaps",
        base=float(base),
    )


def _resampled(timing: _TimeStatistics, wanted: float | None) -> Grid:
    low, median, high = np.quantile(timing.steps, (_SHORT_STEP, 0.5, 0.75))
    if low > _STEADY[0] * median and high < _STEADY[1] * median:  # a steady clock with jitter
        hole = _JITTER_GAP * median
        step = timing.steps[timing.steps < _JITTER_STEP * median].mean()
        step = _shortest_decimal(step, _CLOCK_ERROR * step)
    else:  # such as a simulator's adaptive steps
        hole = _ADAPTIVE_GAP * np.quantile(timing.steps, _LONG_STEP)
        step = max(median, timing.mean / _MOST_UPSAMPLING)
        step = _shortest_decimal(step, _ROUND_STEP * step)
    step = wanted or step
    return Grid(step, floor(min(timing.span / step, 1e18) + 1e-9) + 1, "resample", float(hole))


def _bounded(grid: Grid, spool: Spool) -> Grid:
    if grid.length > _MOST_SAMPLES_A_ROW * spool.rows:
        raise InputError(
            f"its {spool.rows:,} rows span {grid.length:.3g} steps; remove the rows with stray "
            "times, or give --dt to take the rows as evenly spaced"
        )
    return grid


def _shortest_decimal(value: float, tolerance: float) -> float:
    """The number with the fewest digits that lies within `tolerance` of the value."""
    shortened = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(short for short in shortened if abs(short - value) <= tolerance)


def on_grid(spool: Spool, grid: Grid) -> Iterator[Floats]:
    """The samples, in chunks of bounded size however long a gap is."""
    if grid.method in ("rows", "coarse"):
        yield from (rows[:, -1] for _, rows in spool.chunks())
        return
    done, origin = 0, 0.0
    for start, rows in spool.chunks(overlap=1):
        times, values = rows.T
        if grid.method == "gaps":
            steps = np.round(np.diff(times) / grid.base)
            places = max(done - 1, 0) + np.concatenate(([0], np.cumsum(steps)))
            hole = _ONE_STEP
        else:
            origin = origin if start else times[0]
            places, hole = (times - origin) / grid.step, grid.hole / grid.step
        is_last = start + len(rows) == spool.rows
        stop = grid.length if is_last else min(grid.length, ceil(places[-1] + 1e-9))
        for first in range(done, stop, CHUNK_ROWS):
            wanted = np.arange(first, min(first + CHUNK_ROWS, stop), dtype=np.float64)
            yield _interpolate(places, values, wanted, hole)
        done = stop


def _interpolate(places: Floats, values: Floats, wanted: Floats, hole: float) -> Floats:
    after = np.clip(np.searchsorted(places, wanted), 1, len(places) - 1)
    samples = np.interp(wanted, places, values)
    samples[places[after] - places[after - 1] > hole] = np.nan
    for nearest in (after - 1, after):  # a row that lies on the grid stands as it is
        exact = np.abs(places[nearest] - wanted) < _ON_GRID
        samples[exact] = values[nearest[exact]]
    return samples
