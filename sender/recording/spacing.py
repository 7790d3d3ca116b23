"""From a time column to evenly spaced samples.

In the order tried, the rows are: evenly spaced; evenly spaced with some missing, which become
lost samples; evenly spaced but with their times rounded; or uneven, and then resampled.
Every function goes through the rows in chunks of (time, value).
"""

from collections.abc import Iterator
from math import ceil, floor, inf, log10
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError
from sender.recording.spool import Spool
from sender.recording.table import CHUNK_ROWS

_EVEN = 0.02  # a step may be off by this share of itself
_MOST_SAMPLES_A_ROW = 1000
_LONGEST_STEP = 1e100  # and its inverse the shortest, so that no ratio of steps overflows


class Grid(NamedTuple):
    step: float  # in the time column's unit
    length: int
    method: str  # "rows", "coarse" (also the rows as they are), "gaps" or "resample"
    hole: float = inf  # a longer step is not interpolated across
    base: float = 1.0  # gaps are counted in this step, which is not rounded


class _Survey:
    """What one pass over the times shows."""

    def __init__(self, spool: Spool) -> None:
        stride, kept = 1 + spool.rows // 200_000, []
        self.shortest, self.longest, self.quantum = inf, 0.0, 0.0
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
                self.first, self.quantum = float(times[0]), _quantum(times)
            self.last = float(times[-1])
        self.quantum = max(self.quantum, _quantum(times[::-1]))
        self.steps = np.concatenate(kept)
        self.span = self.last - self.first
        self.mean = self.span / (spool.rows - 1)


def _quantum(times: Floats) -> float:
    """The last digit in which times of the size of the first one are written."""
    size = np.abs(times)
    if not (largest := size[: max(2, len(size) // 2)].max()):
        return 0.0
    top = floor(log10(largest))
    same_size = size[size >= 10.0**top]
    for power in range(top, top - 13, -1):
        scaled = same_size / 10.0**power
        if np.abs(scaled - np.round(scaled)).max() < 1e-3:
            break
    single = (same_size.astype(np.float32) == same_size).all()
    return max(10.0**power, float(np.spacing(np.float32(largest) if single else largest)))


def find_grid(spool: Spool, stated: float | None, wanted: float | None, counts: bool) -> Grid:
    """`stated` is the header's step and `wanted` the user's, both in the time column's unit.
    `counts` says that the column is a counter, which is never rounded."""
    survey = _Survey(spool)
    if not 0 < survey.span < inf:
        raise InputError("its time column does not advance; give --dt")
    mean, quantum = survey.mean, survey.quantum
    if survey.longest - survey.shortest <= 2 * _EVEN * mean:
        spread = (survey.longest - survey.shortest) / (spool.rows - 1)
        return Grid(_simplest(mean, spread + 1e-7 * mean), spool.rows, "rows")
    slope, scatter = _line(spool, survey)
    repeats = np.mean(survey.steps == 0) > 0.02
    if repeats:  # a coarse clock, or lines that were stamped as they arrived in clumps
        rounded = scatter <= 2 * float(np.quantile(survey.steps[survey.steps > 0], 0.95))
    else:
        one_digit_apart = survey.longest - survey.shortest <= 1.1 * quantum
        rounded = one_digit_apart and scatter <= 0.6 * quantum and quantum < 1.1 * mean
    gaps = None if survey.shortest == 0 else _with_gaps(spool, survey)
    named = [step for step in (stated, wanted) if step and abs(step / slope - 1) < 1e-3]
    if gaps and rounded and not counts:
        # Times rounded to a whole step look like missing rows, which is likelier if they are few.
        nearer = any(abs(step - slope) < abs(step - gaps.step) for step in named)
        gaps = None if nearer or gaps.length > 1.25 * spool.rows else gaps
    if gaps:
        return _bounded(gaps, spool)
    if rounded:
        doubt = scatter * min(1 / spool.rows, 10 / spool.rows**1.5)
        doubt += 6 * slope * min(0.1, scatter / survey.span) ** 2
        step = named[0] if named else _simplest(slope, doubt)
        return Grid(step, spool.rows, "coarse" if scatter > 0.2 * step else "rows")
    if repeats:
        raise InputError("its times repeat unevenly; give --dt to take the rows as evenly spaced")
    return _bounded(_resampled(survey, wanted), spool)


def _line(spool: Spool, survey: _Survey) -> tuple[float, float]:
    """The least-squares step, and half the range of the times about that line."""
    count, tilt = spool.rows, 0.0

    def offsets(slope: float) -> Iterator[tuple[Floats, Floats]]:
        for start, rows in spool.chunks():
            k = start + np.arange(len(rows), dtype=np.float64)
            yield k - (count - 1) / 2, rows[:, 0] - survey.first - slope * k

    for k, offset in offsets(survey.mean):
        tilt += float(k @ offset)
    slope = survey.mean + tilt / (count * (count**2 - 1) / 12)
    ranges = np.array([(offset.min(), offset.max()) for _, offset in offsets(slope)])
    return slope, float(ranges.max() - ranges.min()) / 2


def _with_gaps(spool: Spool, survey: _Survey) -> Grid | None:
    """The grid on which every step is a whole number of samples, if there is one."""
    base = np.quantile(survey.steps, 0.1, method="lower")
    base = survey.steps[(survey.steps < 1.5 * base) & (survey.steps > base / 1.5)].mean()
    slack = max(_EVEN, 1.1 * survey.quantum / base if survey.quantum < 0.4 * base else 0)
    total = 0.0
    for _, rows in spool.chunks(overlap=1):
        ratio = np.diff(rows[:, 0]) / base
        whole = np.round(ratio)
        if (whole < 1).any() or (np.abs(ratio - whole) > slack + 1e-3 * whole).any():
            return None
        total += whole.sum()
    if total == spool.rows - 1 or total == inf:
        return None
    step = survey.span / total
    doubt = survey.quantum / total if slack > _EVEN else 0
    return Grid(_simplest(step, doubt + 1e-7 * step), int(total) + 1, "gaps", base=float(base))


def _resampled(survey: _Survey, wanted: float | None) -> Grid:
    low, median, high = np.quantile(survey.steps, (0.1, 0.5, 0.75))
    if low > 0.7 * median and high < 1.3 * median:  # a steady clock with jitter
        hole = 1.75 * median
        step = survey.steps[survey.steps < 1.6 * median].mean()
        step = _simplest(step, 1e-3 * step)
    else:  # such as a simulator's adaptive steps
        hole = 4 * np.quantile(survey.steps, 0.95)
        step = max(median, survey.mean / 4)
        step = _simplest(step, 0.05 * step)
    step = wanted or step
    return Grid(step, floor(min(survey.span / step, 1e18) + 1e-9) + 1, "resample", float(hole))


def _bounded(grid: Grid, spool: Spool) -> Grid:
    if grid.length > _MOST_SAMPLES_A_ROW * spool.rows:
        raise InputError(
            f"its {spool.rows:,} rows span {grid.length:.3g} steps; remove the rows with stray "
            "times, or give --dt to take the rows as evenly spaced"
        )
    return grid


def _simplest(value: float, doubt: float) -> float:
    """The number with the fewest digits that lies within `doubt` of the value."""
    shortened = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(short for short in shortened if abs(short - value) <= doubt)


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
            hole = 1.5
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
        exact = np.abs(places[nearest] - wanted) < 1e-6
        samples[exact] = values[nearest[exact]]
    return samples
