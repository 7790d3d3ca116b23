"""A setting that changes over stream time, in steps and ramps.

In `0=0%,100=50%,200~10%` the value steps to 50% at time 100, and from there runs in a straight
line to 10% at time 200, where it stays. A file may say the same with a list of tables:
`[{at = 0, value = "0%"}, {at = 100, value = "50%"}, {at = 200, value = "10%", ramp = true}]`.
"""

import re
from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from math import isfinite
from typing import Any, Self

import numpy as np
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from chaoslink.arrays import Floats, Integers
from chaoslink.errors import printable, suggest
from chaoslink.units import Unit

MOST_POINTS = 10_000  # bounds memory on a link that is changed live for ever

# A sample's time is a rounded product, and a step at 0.3 must not miss the sample at 3 × 0.1.
_EARLY = 1 - 1e-13
_TIME = Unit("a time in a schedule must be a number, in stream time", least=0)
_FORM = "write a schedule as time=value for a step and time~value for a ramp, with commas between"
_KEYS = ("at", "value", "ramp")


@dataclass(frozen=True)
class Point:
    time: float
    value: float
    ramp: bool  # reached in a straight line from the point before
    word: str = field(compare=False)  # the value as it was written


@dataclass(frozen=True)
class Schedule:
    points: tuple[Point, ...]  # in order of time; the first is a step at 0

    @classmethod
    def parse(cls, value: Any, parse_value: Callable[[Any], float], start: Any = None) -> Self:
        """Read one value, the text form or a list of tables.

        Until the first time named the value is `start`, or the first value if there is none.
        """
        if isinstance(value, cls):
            return value
        if isinstance(value, list | tuple):
            entries = [_from_table(table) for table in value]
        elif isinstance(value, str) and re.search("[=~]", value):
            entries = [_from_text(item) for item in value.split(",") if item.strip()]
        else:
            entries = [(0, value, False)]
        if not 0 < len(entries) <= MOST_POINTS:
            raise ValueError(f"a schedule must have between 1 and {MOST_POINTS:,} points")
        points = [
            Point(_TIME.parse(time), parse_value(word), ramp, str(word).strip())
            for time, word, ramp in entries
        ]
        if points[0].time > 0 or points[0].ramp:
            word = points[0].word if start is None else start
            points.insert(0, Point(0.0, parse_value(word), False, str(word)))
        for before, point in pairwise(points):
            if point.time < before.time:
                raise ValueError("the times of a schedule must not go back")
            if point.ramp and not (isfinite(before.value) and isfinite(point.value)):
                raise ValueError(f"there is no line from {before.word} to {point.word}; use a step")
        return cls(tuple(points))

    @cached_property
    def values(self) -> tuple[float, ...]:
        return tuple(point.value for point in self.points)

    @cached_property
    def constant(self) -> bool:
        """Whether the value never changes."""
        return len(set(self.values)) == 1

    @property
    def text(self) -> str:
        if len(self.points) == 1:
            return self.points[0].word
        return ",".join(f"{_TIME.show(p.time)}{'=~'[p.ramp]}{p.word}" for p in self.points)

    def __str__(self) -> str:
        return self.text

    def at(self, times: Floats) -> Floats:
        """The value at each time."""
        index, elapsed = self._locate(times)
        _, values, slopes = self._segments
        return values[index] + slopes[index] * elapsed

    def now(self, time: float) -> float:
        """The value at one time."""
        return self.values[0] if self.constant else float(self.at(np.array([time]))[0])

    def level(self, first: float, last: float) -> float | None:
        """The one value that holds from `first` to `last`, or None if it moves."""
        index = self._index(first)
        if index != self._index(last) or self._segments[2][index]:
            return None
        return self.values[index]

    def cycles(self, times: Floats) -> Floats:
        """Taking the value as a period, how many have passed from 0 to each time."""
        index, elapsed = self._locate(times)
        starts, values, slopes = self._segments
        whole = np.cumsum(np.append(0.0, _cycles(values[:-1], slopes[:-1], np.diff(starts))))
        cycles: Floats = whole[index] + _cycles(values[index], slopes[index], elapsed)
        return cycles

    def then(self, time: float, later: Self, show: Callable[[float], str]) -> Self:
        """This schedule until `time`, and from there `later`, whose times count from `time`.

        Past the limit on points the oldest are forgotten.
        """
        time = _tidy(time)
        kept = [point for point in self.points if point.time < time]
        if kept and len(kept) < len(self.points) and self.points[len(kept)].ramp:
            cut, before = self.points[len(kept)], kept[-1]
            share = (time - before.time) / (cut.time - before.time)
            reached = before.value + share * (cut.value - before.value)
            kept.append(Point(time, reached, True, show(reached)))
        kept += [Point(_tidy(time + p.time), p.value, p.ramp, p.word) for p in later.points]
        first, *rest = kept[-MOST_POINTS:]
        return type(self)((Point(0.0, first.value, False, first.word), *rest))

    def since(self, time: float, show: Callable[[float], str]) -> Self:
        """What is left of this schedule at `time`, with its times counted from there."""
        index, value = self._index(time), self.now(time)
        last = self.points[index]
        first = Point(0.0, value, False, last.word if value == last.value else show(value))
        rest = (replace(point, time=point.time - time) for point in self.points[index + 1 :])
        return type(self)((first, *rest))

    @cached_property
    def _edges(self) -> list[float]:
        return [point.time * _EARLY for point in self.points[1:]]

    @cached_property
    def _segments(self) -> tuple[Floats, Floats, Floats]:
        slopes = [
            (b.value - a.value) / (b.time - a.time) if b.ramp and b.time > a.time else 0.0
            for a, b in pairwise(self.points)
        ]
        starts = [point.time for point in self.points]
        return np.array(starts), np.array(self.values), np.array([*slopes, 0.0])

    def _index(self, time: float) -> int:
        return bisect_right(self._edges, time)

    def _locate(self, times: Floats) -> tuple[Integers, Floats]:
        index = np.searchsorted(self._edges, times, side="right")
        return index, np.maximum(times - self._segments[0][index], 0.0)


def scheduled(parse: Callable[[Any], Schedule]) -> GetPydanticSchema:
    """Annotates a Schedule field of a Settings class, which is then dumped as text."""
    as_text = core_schema.plain_serializer_function_ser_schema(str)
    schema = core_schema.no_info_plain_validator_function(parse, serialization=as_text)
    return GetPydanticSchema(lambda *_: dict(schema))


def _cycles(period: Floats, slope: Floats, elapsed: Floats) -> Floats:
    """The integral of 1 / (period + slope t) from 0 to `elapsed`."""
    cycles = elapsed / period
    if slope.any():
        np.divide(np.log1p(slope * cycles), slope, out=cycles, where=slope != 0)
    return cycles


def _tidy(time: float) -> float:
    return float(f"{time:.15g}")


def _from_text(item: str) -> tuple[Any, Any, bool]:
    parts = re.split("([=~])", item)
    if len(parts) != 3:
        raise ValueError(_FORM)
    return parts[0], parts[2].strip(), parts[1] == "~"


def _from_table(table: Any) -> tuple[Any, Any, bool]:
    if not isinstance(table, Mapping):
        raise ValueError('write each point of a schedule as { at = 100, value = "50%" }')
    for key in table:
        if key not in _KEYS:
            raise ValueError(f"a point has no key {printable(key)}; {suggest(str(key), _KEYS)}")
    ramp = table.get("ramp", False)
    if "at" not in table or "value" not in table or not isinstance(ramp, bool):
        raise ValueError("each point needs `at` and `value`, and may have `ramp = true`")
    return table["at"], table["value"], ramp
