"""Quantities as people write them: "30%", "100ms", "6dB", "max".

A Unit reads text into a float and shows a float as text that reads back the same. Like every
validator, it raises ValueError with the remedy alone.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from math import inf, log10
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer, PlainValidator

from chaoslink.errors import suggest

DEFAULT_RATE = 1000.0  # samples a second of wall time

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?)\s*(\D*)", re.ASCII)
_LONGEST = 64  # characters in one quantity


def _scaled(factor: str) -> Callable[[Decimal], float]:
    # In decimal, so that 0.7% is the float nearest to 0.007.
    return lambda number: float(number * Decimal(factor))


@dataclass(frozen=True, eq=False)
class Unit:
    hint: str  # how to write one
    suffixes: Mapping[str, Callable[[Decimal], float]] = field(default_factory=lambda: {"": float})
    shown: tuple[str, int] = ("", 0)  # the suffix that is shown, and the power of ten it implies
    words: Mapping[str, float] = field(default_factory=dict)  # the first for a value is shown
    least: float = -1e100
    most: float = 1e100
    whole: bool = False

    def parse(self, value: Any) -> float:
        text = str(value).strip().lower().replace("−", "-")
        if text in self.words:
            return self.words[text]
        match = _QUANTITY.fullmatch(text) if len(text) <= _LONGEST else None
        if match is None or not self.suffixes:
            raise ValueError(self.hint if self.suffixes else suggest(text, self.words))
        digits, suffix = Decimal(match[1]), match[2]
        if suffix not in self.suffixes and (suffix or digits):  # a bare zero needs no unit
            raise ValueError(self.hint)
        number = self.suffixes.get(suffix, float)(digits) + 0.0  # adding zero turns -0 into 0
        if not self.least <= number <= self.most and number not in self.words.values():
            as_percent = not suffix and "%" in self.suffixes and 0 < number <= 100 * self.most
            raise ValueError(self._range() + f"; did you mean {text}%?" * as_percent)
        if self.whole and digits != digits.to_integral_value():
            raise ValueError("it must be a whole number")
        return number

    def show(self, value: float) -> str:
        for word, meaning in self.words.items():
            if value == meaning:
                return word
        suffix, power = self.shown
        digits = Decimal(repr(float(value))).scaleb(power).normalize()
        return f"{digits:{'f' if -7 < digits.adjusted() < 16 else 'e'}}{suffix}"

    def _range(self) -> str:
        remedy = f"it must be between {self.show(self.least)} and {self.show(self.most)}"
        return f"{remedy}, or {next(iter(self.words))}" if self.words else remedy


def choice(names: Sequence[str]) -> Unit:
    """One of several names, held as its position."""
    return Unit("", suffixes={}, words={name: float(i) for i, name in enumerate(names)}, whole=True)


def _decibels_lost(factor: Decimal) -> float:
    if factor < 0:
        raise ValueError("a factor cannot be negative")
    return -20 * log10(factor) if float(factor) else inf


_PERCENT: Mapping[str, Callable[[Decimal], float]] = {
    "%": _scaled("0.01"), "ppm": _scaled("1e-6"), "": float,
}  # fmt: skip

NUMBER = Unit("it must be a number")
RELATIVE_CHANGE = Unit("write it as 5% or 0.05", _PERCENT, ("%", 2))
SHARE = Unit("write it as 30% or 0.3", _PERCENT, ("%", 2), least=0, most=1)
DURATION = Unit(
    "write it with a unit, as 100ms or 2s",
    {"us": _scaled("1e-6"), "µs": _scaled("1e-6"), "ms": _scaled("1e-3"), "s": float,
     "min": _scaled("60"), "h": _scaled("3600")},
    ("ms", 3), least=0, most=86400,
)  # fmt: skip
_INTERVAL = Unit(
    "write it as 60, 60s or 10ms",
    {**DURATION.suffixes, "ns": _scaled("1e-9"), "d": _scaled("86400")},
)
DECIBELS = Unit(
    "write it as 30dB", {"db": float, "": float}, ("dB", 0), {"off": inf}, least=-200, most=400
)
ATTENUATION = Unit(
    "write it as 6dB or 0.5x, since a bare number could mean either",
    {"db": float, "x": _decibels_lost}, ("dB", 0), {"0x": inf}, least=-200, most=400,
)  # fmt: skip
RATE = Unit(
    "it must be samples a second, or max",
    {"": float, "hz": float, "k": _scaled("1e3"), "khz": _scaled("1e3")},
    words={"max": inf, "inf": inf}, least=1e-6, most=1e9,
)  # fmt: skip
SWITCH = Unit(
    "", suffixes={}, whole=True,
    words={"off": 0.0, "on": 1.0, "false": 0.0, "true": 1.0, "0": 0.0, "1": 1.0},
)  # fmt: skip


def parse_share(text: Any) -> float:
    """A fraction of any sign and size, from text such as "30%" or from a number."""
    return RELATIVE_CHANGE.parse(text)


def parse_interval(value: Any) -> Any:
    """Text with a unit of time, such as "10ms", as seconds. Anything else stays as it is."""
    has_unit = isinstance(value, str) and re.search(r"\d *[a-zµ]+$", value.strip(), re.IGNORECASE)
    return _INTERVAL.parse(value) if has_unit else value


Interval = Annotated[float | None, BeforeValidator(parse_interval)]
"""The time between samples: a number, or seconds if it is written with a unit."""
Share = Annotated[float, PlainValidator(SHARE.parse), PlainSerializer(SHARE.show)]
"""From 0 to 1."""
RelativeChange = Annotated[
    float, PlainValidator(RELATIVE_CHANGE.parse), PlainSerializer(RELATIVE_CHANGE.show)
]
"""A relative change of either sign."""
Duration = Annotated[float, PlainValidator(DURATION.parse), PlainSerializer(DURATION.show)]
"""Seconds of wall time."""
Rate = Annotated[float, PlainValidator(RATE.parse), PlainSerializer(RATE.show)]
"""Samples a second of wall time; infinite for "max"."""
