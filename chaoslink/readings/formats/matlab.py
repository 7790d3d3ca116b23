"""A MATLAB file as a table: one variable, and the others of its length."""

import re
from collections.abc import Iterator, Sequence
from math import prod
from typing import IO, NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError, printable
from chaoslink.readings.formats.matfile import Variable, variables
from chaoslink.readings.formats.table import CHUNK_ROWS, HEAD_ROWS, WIDEST_TABLE, Column, Header
from chaoslink.readings.formats.text.header import names_time

# Names of scalars, the surest first, and the power that makes each an interval.
_SPACINGS = (
    (r"dt|deltat|[tx]?(interval|inc(rement)?)|(sampl(e|ing)|time)(interval|period|step|time)", 1),
    (r"fs|sr|srate|sampl(e|ing)(rate|freq(uency)?)", -1),
    (r"ts", 1),
)


class _Series(NamedTuple):
    """A vector, or one line along the longer side of a matrix."""

    variable: Variable
    line: int

    @property
    def name(self) -> str:
        lone = _width(self.variable) == 1
        return self.variable.name if lone else f"{self.variable.name}.{self.line + 1}"

    def read(self, start: int, count: int) -> Floats:
        length, width = _length(self.variable), _width(self.variable)
        count = min(count, length - start)
        if next(size for size in self.variable.shape if size > 1) == length:
            return self.variable.read(self.line * length + start, count)
        return self.variable.read(start * width + self.line, count, width)


class MatTable:
    def __init__(self, file: IO[bytes], scratch: IO[bytes], wanted: str | int | None) -> None:
        found = variables(file, scratch)
        signals = [variable for variable in found if _is_signal(variable)]
        if not signals:
            raise InputError(
                "it holds no vector or matrix of real numbers; save one, as table2array gives"
            )
        self.notices: list[str] = []
        self.wanted = wanted
        taken = self._choose(signals)
        times = [v for v in signals if _is_time(v) and _length(v) == _length(taken[0])]
        times.sort(key=lambda time: not taken[0].name.startswith(time.name.rpartition(".")[0]))
        taken = [time for time in times[:1] if time not in taken] + taken
        self._series = [_Series(v, line) for v in taken for line in range(_width(v))][:WIDEST_TABLE]
        # The columns of a matrix have no names of their own, so one that rises may be the time.
        self.columns: Sequence[Column] = [
            Column(
                i, s.read(0, HEAD_ROWS), (s.name,) if s.line or s.name == s.variable.name else ()
            )
            for i, s in enumerate(self._series)
        ]
        self.header = Header(None if times else self._interval(found, taken[0]))

    def _choose(self, signals: list[Variable]) -> list[Variable]:
        text = str(self.wanted or "").strip()
        names = printable(" or ".join(v.name for v in signals[:8] if not _is_time(v)), 200)
        if not text or text.isdecimal():
            longest = max(map(_length, signals))
            if any(_length(variable) < longest for variable in signals):
                self.notices.append(f"of {names}, the longest was read; --column takes another")
            return [variable for variable in signals if _length(variable) == longest]
        numbered = re.fullmatch(r"(.+?)(?:\.|\(:, ?|\(| )(\d{1,4})(?:, ?:)?\)?", text)
        for name, line in [(text, None), *([numbered.groups()] if numbered else [])]:
            found = [v for v in signals if v.name == name] or [
                v for v in signals if f".{name}.".casefold() in f".{v.name}.".casefold()
            ]
            if found:
                found = [v for v in found if _length(v) == max(map(_length, found))]
                self.wanted = self._column_of(found[0], signals, int(line)) if line else None
                return found[:1] if line else found
        raise InputError(f"it has no signal called {printable(text)}; give --column {names}")

    @staticmethod
    def _column_of(matrix: Variable, signals: list[Variable], line: int) -> int:
        if not 0 < line <= _width(matrix):
            raise InputError(
                f"{printable(matrix.name)} has no column {line}; give 1 to {_width(matrix)}"
            )
        return line + any(_is_time(v) and _length(v) == _length(matrix) for v in signals)

    def _interval(self, found: list[Variable], signal: Variable) -> float | None:
        scalars = [variable for variable in found if prod(variable.shape) == 1]
        scalars.sort(key=lambda scalar: not signal.name.startswith(scalar.name.rpartition(".")[0]))
        for pattern, power in _SPACINGS:
            for scalar in scalars:
                own_name = scalar.name.rpartition(".")[2].replace("_", "").lower()
                if re.fullmatch(pattern, own_name) and 1e-100 < scalar.read(0, 1)[0] < 1e100:
                    self.notices.append(f"the interval was taken from {printable(scalar.name)}")
                    return float(scalar.read(0, 1)[0] ** power)
        return None

    def chunks(self, columns: Sequence[Column]) -> Iterator[Floats]:
        series = [self._series[column.index] for column in columns]
        count = max(CHUNK_ROWS // max(_width(each.variable) for each in series), HEAD_ROWS)
        for start in range(0, _length(series[0].variable), count):
            yield np.column_stack([each.read(start, count) for each in series])


def _length(variable: Variable) -> int:
    return max(variable.shape, default=0)


def _width(variable: Variable) -> int:
    return prod(variable.shape) // _length(variable)


def _is_signal(variable: Variable) -> bool:
    sides = sum(size > 1 for size in variable.shape)
    return sides in (1, 2) and 0 < _width(variable) <= WIDEST_TABLE


def _is_time(variable: Variable) -> bool:
    """A "T" that does not rise is a temperature."""
    name = variable.name.rpartition(".")[2]
    if _width(variable) > 1 or not (name == "tout" or names_time(name)):
        return False
    steps = np.diff(_Series(variable, 0).read(0, HEAD_ROWS))
    return bool((steps >= 0).all() and steps.any())
