"""What a user can say to `fill`."""

from math import floor, inf, nan
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field, PlainValidator

from chaoslink.errors import InputError
from chaoslink.readings.settings import Name, ReadingSettings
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


def _seconds(value: Any) -> Any:
    return value.total_seconds() if hasattr(value, "total_seconds") else parse_interval(value)


def _gap_limit(value: Any) -> GapLimit | None:
    if value is None or isinstance(value, GapLimit):
        return value
    try:
        seconds = _seconds(value)
        limit = GapLimit(float(seconds), is_time=seconds is not value)
    except (TypeError, ValueError, OverflowError):
        limit = GapLimit(nan, is_time=False)
    is_whole = limit.is_time or limit.length == inf or limit.length.is_integer()
    if not (limit.length >= 0 and is_whole):
        raise ValueError("it must be a time such as 2h, or a whole number of rows")
    return limit


class FillSettings(ReadingSettings):
    field: Name = Field(
        None,
        description="The channels to fill, as a,b,c: names, JSON keys, or columns from 1. "
        "Default: all columns of numbers but the clock and the series.",
    )
    series: Name = Field(None, description="Which device or sensor to take. Default: all.")
    dt: Annotated[float | None, BeforeValidator(_seconds)] = Field(
        None, gt=0, description="Time between rows, as 60, 60s or 10ms. Default: the table's."
    )
    max_gap: Annotated[GapLimit | None, PlainValidator(_gap_limit)] = Field(
        None,
        description="Leave a longer gap as it was: a time such as 2h, a number of rows, or inf. "
        "Default: fill a gap while that beats guessing the mean.",
    )
