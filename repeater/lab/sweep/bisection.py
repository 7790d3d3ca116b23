"""The breaking point of one setting: where the share of successes crosses a target.

Every value is tried on the same seeds, which keeps the share from jumping about. Where it crosses
the target several times, one of the crossings is found.
"""

from dataclasses import dataclass
from typing import Any

from chaoslink.errors import InputError
from repeater.lab.runs.runner import Runner
from repeater.lab.sweep.axes import Span, as_number, split_quantity
from repeater.lab.sweep.grid import SweepGrid, SweepPoint, VariedSettings


@dataclass
class Bracket:
    """With `others` fixed, the nearest values of `name` that hold and break; None if none does."""

    others: VariedSettings
    name: str
    span: Span
    holds: float | None = None
    breaks: float | None = None

    def at(self, number: float) -> VariedSettings:
        return {**self.others, self.name: self.span.text(number)}

    @property
    def middle(self) -> float | None:
        if self.holds is None or self.breaks is None:
            return None
        return self.span.between(self.holds, self.breaks)

    def texts(self) -> dict[str, str | None]:
        numbers = {"value": self.middle, "holds": self.holds, "breaks": self.breaks}
        return {key: None if n is None else self.span.text(n) for key, n in numbers.items()}

    def dump(self) -> dict[str, Any]:
        figures = {**self.others, **self.texts()}
        return {"setting": self.name, **{key: as_number(v) for key, v in figures.items()}}


def bisect(
    grid: SweepGrid, runner: Runner, name: str, span: Span
) -> tuple[list[SweepPoint], list[Bracket]]:
    """One bracket for each of the grid's combinations, and every point that was tried."""
    brackets = [Bracket(others, name, span) for others in grid.combinations]
    tries = [(bracket, end) for bracket in brackets for end in (span.first, span.last)]
    points: list[SweepPoint] = []
    for halving in range(grid.settings.halvings + 1):
        label = f"halving {halving} of {grid.settings.halvings}" if halving else "both ends"
        found = grid.measure(runner, [bracket.at(number) for bracket, number in tries], label)
        for (bracket, number), point in zip(tries, found, strict=True):
            successes = grid.criterion.met(point.runs).mean()
            if successes > 0 and successes >= grid.settings.target:
                bracket.holds = number
            else:
                bracket.breaks = number
        points += found
        tries = [(b, middle) for b in brackets if (middle := _next_try(grid, b)) is not None]

    def order(point: SweepPoint) -> tuple[int, Any]:
        others = {key: value for key, value in point.values.items() if key != name}
        return grid.combinations.index(others), split_quantity(point.values[name])

    return sorted(points, key=order), brackets


def _next_try(grid: SweepGrid, bracket: Bracket) -> float | None:
    if (number := bracket.middle) is None:
        return None
    try:
        grid.trial(bracket.at(number))
    except InputError:  # both ends were good, so the setting takes only whole numbers
        number = round(number)
    return None if number in (bracket.holds, bracket.breaks) else number
