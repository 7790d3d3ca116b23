"""What a sweep measured, as tables and arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from repeater.lab.results import Runs, at_the_end, share_figures, summarize
from repeater.lab.sweep.axes import SweepAxis, as_number
from repeater.lab.sweep.bisection import Bracket
from repeater.lab.sweep.criterion import Criterion
from repeater.lab.sweep.grid import SweepPoint
from repeater.rig.scenario import Scenario


def point_figures(point: SweepPoint, criterion: Criterion) -> dict[str, Any]:
    if criterion.expectation is None:
        return summarize(point.runs)
    return summarize(point.runs) | share_figures("passed", criterion.met(point.runs))


@dataclass(frozen=True, repr=False)
class SweepResult:
    scenario: Scenario
    axes: Sequence[SweepAxis]
    measured: Sequence[SweepPoint]
    brackets: Sequence[Bracket] = ()  # of a bisection
    criterion: Criterion = field(default_factory=Criterion)

    @property
    def points(self) -> list[dict[str, Any]]:
        """Each point's varied settings, as numbers where they are quantities, and its figures."""
        return [
            {name: as_number(value) for name, value in point.values.items()}
            | point_figures(point, self.criterion)
            for point in self.measured
        ]

    @property
    def breaking(self) -> list[dict[str, Any]]:
        return [bracket.dump() for bracket in self.brackets]

    @property
    def shape(self) -> tuple[int, ...]:
        """One length for each varied setting. The points of a bisection are one flat list."""
        return (len(self.measured),) if self.brackets else tuple(len(a.values) for a in self.axes)

    @property
    def runs(self) -> Runs:
        """Every run's figures by name, as in runs["error"], with the seeds along a last axis."""
        return at_the_end(self.whole_runs)

    @property
    def whole_runs(self) -> Runs:
        """As `runs`, and with the figures of the whole run, such as "availability"."""
        return np.stack([point.runs for point in self.measured]).reshape(*self.shape, -1)

    def __getitem__(self, name: str) -> NDArray[Any]:
        """A varied setting or a figure of the points, such as "locked", as an array of `shape`."""
        return np.array([point[name] for point in self.points]).reshape(self.shape)

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.measured)} points, each of {len(self.measured[0].runs)} runs>"

    def dump(self) -> dict[str, Any]:
        seeds = self.measured[0].runs["seed"]
        written = [{"settings": dict(point.values)} for point in self.measured]
        return {
            "points": [point | more for point, more in zip(self.points, written, strict=True)],
            **({"breaking": self.breaking} if self.brackets else {}),
            **({"expect": str(self.criterion)} if self.criterion.expectation else {}),
            "seed": int(seeds[0]),
            "seeds": len(seeds),
            "scenario": self.scenario.text,
        }
