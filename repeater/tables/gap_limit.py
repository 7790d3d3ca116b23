"""--max-gap: how it is read, and which gaps it leaves."""

from math import floor, inf, nan
from typing import Any, NamedTuple

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers, stretches
from chaoslink.errors import InputError
from chaoslink.units import parse_interval

_ROUNDING = 0.05  # rows; the interval of a clock that jitters is not known exactly


class GapLimit(NamedTuple):
    length: float
    is_time: bool  # in seconds, and else in rows

    def rows(self, interval: float | None) -> float:
        if not self.is_time:
            return self.length
        if interval is None:
            raise InputError(
                "--max-gap is a time, but the table has no time column and states no interval; "
                "give --dt, or a number of rows"
            )
        return floor(min(self.length / interval, 1e18) + _ROUNDING)


def as_seconds(value: Any) -> Any:
    return value.total_seconds() if hasattr(value, "total_seconds") else parse_interval(value)


def parse_gap_limit(value: Any) -> GapLimit | None:
    if value is None or isinstance(value, GapLimit):
        return value
    try:
        seconds = as_seconds(value)
        limit = GapLimit(float(seconds), is_time=seconds is not value)
    except (TypeError, ValueError, OverflowError):
        limit = GapLimit(nan, is_time=False)
    is_whole = limit.is_time or limit.length == inf or limit.length.is_integer()
    if not (limit.length >= 0 and is_whole):
        raise ValueError("it must be a time such as 2h, or a whole number of rows")
    return limit


def in_long_gaps(grid: Floats, spans: Integers, longest: float) -> Flags:
    """The lost cells of gaps over so many rows. Each row of the grid stands for its `spans`."""
    is_lost, rows_before = np.isnan(grid), np.append(0, np.cumsum(spans))
    is_long = np.zeros_like(is_lost)
    for lost, long in zip(is_lost.T, is_long.T, strict=True):
        starts, ends = stretches(lost)
        long[lost] = np.repeat(rows_before[ends] - rows_before[starts] > longest, ends - starts)
    return is_long
