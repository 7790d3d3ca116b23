"""What a user can say to `fill`."""

from typing import Annotated

from pydantic import BeforeValidator, Field, PlainValidator

from chaoslink.readings.settings import Name, ReadingSettings
from repeater.tables.gap_limit import GapLimit, as_seconds, parse_gap_limit


class FillSettings(ReadingSettings):
    field: Name = Field(
        None,
        description="The channels to fill, as a,b,c: names, JSON keys, or columns from 1. "
        "Default: all columns of numbers but the clock and the series.",
    )
    series: Name = Field(None, description="Which device or sensor to take. Default: all.")
    dt: Annotated[float | None, BeforeValidator(as_seconds)] = Field(
        None, gt=0, description="Time between rows, as 60, 60s or 10ms. Default: the table's."
    )
    max_gap: Annotated[GapLimit | None, PlainValidator(parse_gap_limit)] = Field(
        None,
        description="Leave a longer gap as it was: a time such as 2h, a number of rows, or inf. "
        "Default: fill a gap while that beats guessing the mean.",
    )
