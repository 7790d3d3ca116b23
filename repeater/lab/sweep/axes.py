"""The values that a varied setting takes, as people write them.

0%:90%:10        ten even steps from one end to the other
0.01:1:5:log     five, each a fixed factor above the last
6dB,20dB,off     a list
0=0%,50=90%;0%   a list of values that have commas of their own
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from math import isfinite, sqrt
from typing import Any, Self

import numpy as np

from chaoslink import units
from chaoslink.errors import InputError, printable

MOST_POINTS = 10_000  # each is checked before the first run, which must not take long

_QUANTITY = re.compile(
    r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*([^\d\s:,;=~]*)\s*", re.ASCII
)
_UNITS = (units.RELATIVE_CHANGE, units.DURATION, units.DECIBELS, units.RATE, units.ATTENUATION)


def split_quantity(text: str) -> tuple[float, str] | None:
    """30 and "%" for "30%"; None for text that is no quantity."""
    match = _QUANTITY.fullmatch(text.replace("−", "-"))
    return (float(match[1]), match[2]) if match and isfinite(float(match[1])) else None


def as_number(value: Any) -> Any:
    """A quantity in shares, seconds or decibels: 0.3 for "30%". Anything else stays as it is."""
    if isinstance(value, str) and split_quantity(value):
        if value.strip().removeprefix("-").isdecimal():
            return int(value)
        for unit in _UNITS:
            with suppress(ValueError):
                return number if isfinite(number := unit.parse(value)) else value
    return value


def show(value: Any, digits: int = 5) -> str:
    """Short enough for a table or a tick."""
    if not (quantity := split_quantity(str(value))):
        return printable(value, 40)
    rounded = float(f"{quantity[0]:.{digits}g}")
    return f"{rounded:g}{printable(quantity[1], 8)}"


@dataclass(frozen=True)
class Span:
    """Two ends in one unit."""

    first: float
    last: float
    suffix: str
    log: bool

    @classmethod
    def parse(cls, name: str, first: str, last: str, log: bool) -> Self | None:
        if not ((one := split_quantity(first)) and (other := split_quantity(last))):
            return None
        where = f"{printable(name)} goes from {printable(first)} to {printable(last)}"
        suffix = (one[1] if one[0] else other[1]) or other[1] or one[1]  # zero needs no unit
        if any(number and own.lower() != suffix.lower() for number, own in (one, other)):
            raise InputError(f"{where}; write both ends in one unit")
        if log and not min(one[0], other[0]) > 0:
            raise InputError(f"{where}; for log, both ends must be above 0")
        return cls(one[0], other[0], suffix, log)

    def text(self, number: float) -> str:
        return f"{number + 0.0:.12g}{self.suffix}"

    def steps(self, count: int) -> list[str]:
        numbers = (np.geomspace if self.log else np.linspace)(self.first, self.last, count)
        if not self.log:  # a step that should be zero may miss it by a rounding error
            numbers[np.abs(numbers) < 1e-14 * np.abs(numbers).max()] = 0
        return [self.text(number) for number in numbers.tolist()]

    def between(self, one: float, other: float) -> float:
        return sqrt(one) * sqrt(other) if self.log else (one + other) / 2


@dataclass(frozen=True)
class SweepAxis:
    name: str
    values: tuple[Any, ...]  # as a scenario takes them

    @classmethod
    def parse(cls, name: str, given: Any) -> Self:
        """`given` is text as above, or from Python any sequence of values."""
        if isinstance(given, str):
            values = _range(name, given) or _list(given)
        else:
            items = given if isinstance(given, Iterable) else [given]
            values = [item.item() if isinstance(item, np.generic) else item for item in items]
        if not values:
            raise InputError(f"{printable(name)} has no values; give some, as 0%:90%:10 or 1,2,5")
        return cls(name, tuple(values))


def parse_span(name: str, text: str) -> Span:
    parts, log = _parts(text)
    span = Span.parse(name, parts[0], parts[1], log) if len(parts) == 2 else None
    if span is None or span.first == span.last:
        raise InputError(
            f"bisect has {printable(name)}={printable(text)}; give two ends, as loss=0%:100%"
        )
    return span


def _parts(text: str) -> tuple[list[str], bool]:
    parts = text.split(":")
    log = parts[-1].strip().lower() == "log"
    return parts[: len(parts) - log], log


def _range(name: str, text: str) -> list[str] | None:
    parts, log = _parts(text)
    span = Span.parse(name, parts[0], parts[1], log) if len(parts) == 3 else None
    count = split_quantity(parts[-1])
    if span is None or count is None:
        return None
    if count[1] or not count[0].is_integer() or not 1 <= count[0] <= MOST_POINTS:
        raise InputError(
            f"{printable(name)} is {printable(text)}; write it as from:to:count, where count is "
            f"the number of values, from 1 to {MOST_POINTS:,}"
        )
    return span.steps(int(count[0]))


def _list(text: str) -> list[str]:
    return [item.strip() for item in text.split(";" if ";" in text else ",") if item.strip()]
