"""The keys of a system file."""

from contextlib import suppress
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from chaoslink.dynamics.equations import MAX_PARAMETERS, MAX_STATES
from chaoslink.dynamics.expression import parse
from chaoslink.settings import Names, Settings

MAX_DEFINITIONS = 64


def _number_or_expression(value: object) -> float | str:
    if isinstance(value, str | int | float):
        with suppress(ValueError, OverflowError):
            if abs(number := float(value)) < float("inf"):
                return number
        if isinstance(value, str):
            return value
    raise ValueError('it must be a finite number, or an expression such as "8/3"')


def _constant(value: object) -> object:
    if isinstance(value, str):
        with suppress(ValueError):
            return parse(value, {})
    return value


_Value = Annotated[float | str, PlainValidator(_number_or_expression)]
_Constant = BeforeValidator(_constant)


class SystemFile(Settings):
    format: Literal[1] = 1
    name: str = ""
    description: str = ""
    source: str = ""
    equations: dict[str, str | float] = Field(min_length=1, max_length=MAX_STATES)
    output: str
    coupling: dict[str, float | str] | None = None
    start: dict[str, _Value]
    angles: Names = ()
    parameters: dict[str, _Value] = Field({}, max_length=MAX_PARAMETERS)
    definitions: dict[str, str | float] = Field({}, max_length=MAX_DEFINITIONS)
    dt: Annotated[float | None, _Constant] = Field(None, gt=0)
    time_unit: Annotated[float, _Constant] = Field(1.0, gt=0)
