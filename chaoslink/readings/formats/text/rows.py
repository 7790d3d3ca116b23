"""A line as a row of cells, each with the label or the JSON path that it came with."""

from collections.abc import Callable
from math import isnan
from typing import NamedTuple, TypeAlias

from chaoslink.readings.formats.text.cells import EMPTY, LABEL, NUMBER, TEXT, kind, number
from chaoslink.readings.formats.text.dialect import Dialect

Scalar: TypeAlias = str | float  # only JSON gives numbers ready made
Cell: TypeAlias = Scalar | list[Scalar]  # a list is a block of samples


class Row(NamedTuple):
    keys: tuple[str, ...]  # one for each cell, "" where it has none; or none at all
    cells: list[Cell]

    def key(self, place: int) -> str:
        return self.keys[place] if place < len(self.keys) else ""

    def in_order_of(self, keys: tuple[str, ...], absent: Scalar) -> list[Cell]:
        """A cell for each of the keys. Those with no key keep their own order."""
        found = dict(zip(self.keys, self.cells, strict=False))
        unlabelled = (cell for place, cell in enumerate(self.cells) if not self.key(place))
        return [found.get(key, absent) if key else next(unlabelled, absent) for key in keys]

    def kinds(self, decimal: str) -> list[str]:
        """NUMBER, EMPTY, TEXT, or a kind of stamp."""
        return [kind_of(cell, decimal) for cell in self.cells]


class BrokenLine(ValueError):
    """A line that begins in its syntax, and cannot be read to its end."""


Syntax: TypeAlias = Callable[[str], Row | None]
"""Reads a line of JSON or of a protocol, and gives None for any other."""


def split_row(line: str, dialect: Dialect) -> Row:
    texts = dialect.split(line)
    cells: list[Cell] = [*texts]
    if ":" not in line and "=" not in line:
        return Row((), cells)
    keys = [""] * len(cells)
    for place, text in enumerate(texts):
        if labelled := LABEL.match(text):
            keys[place], cells[place] = labelled["label"], text[labelled.end() :]
    return Row(tuple(keys) if any(keys) else (), cells)


def kind_of(cell: Cell, decimal: str) -> str:
    if isinstance(cell, list):
        kinds = (kind_of(item, decimal) for item in cell)
        return next((found for found in kinds if found != EMPTY), EMPTY)
    if isinstance(cell, float):
        return EMPTY if isnan(cell) else NUMBER
    found = kind(cell, decimal)
    if found.startswith(NUMBER):
        return TEXT if LABEL.match(cell) else NUMBER
    return found


def value_of(cell: Scalar, decimal: str) -> float | None:
    """NaN for a mark that means "no value", and None for a cell that cannot be read."""
    return number(cell, decimal) if isinstance(cell, str) else cell
