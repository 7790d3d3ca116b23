"""What all figures share: their starts, the stable ranges, and the table that they fill."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from numpy.typing import NDArray

from chaoslink.arrays import Flags
from repeater.lab.drawing import canvas
from repeater.lab.results import Runs
from repeater.lab.runs.runner import Runner
from repeater.lab.stability.analysis import Stability, stability

SYNCHRONIZED = 0.01  # an error below this is synchrony; a run without it has about 1
BRIEF = {"rossler": 500, "lorenz": 200}
"""Time units; the default receiver locks sooner, and costs more."""

_GAMMAS = {"rossler": (0, 10), "lorenz": (0, 100)}


class Claim(NamedTuple):
    """One of the paper's claims. `agrees` is None where it makes none, and `paper` is empty."""

    figure: str
    claim: str
    paper: str
    measured: str
    agrees: bool | None = None


class Study:
    def __init__(self, runner: Runner, seeds: range, workers: int | None, out: Path | None) -> None:
        self.runner, self.seeds = runner, seeds
        self.part = ""  # the figure that is being made
        self.rows: list[Claim] = []
        self.arrays: dict[str, dict[str, NDArray[Any]]] = {}
        self.files: list[Path] = []
        self._workers, self._out = workers, out
        self._stabilities: dict[str, Stability] = {}

    @property
    def name(self) -> str:
        return f"figure-{self.part}" if self.part.isdecimal() else self.part

    @property
    def fewer_seeds(self) -> range:
        """For each point of a curve."""
        return self.seeds[: max(len(self.seeds) // 10, 8)]

    def stability(self, system: str) -> Stability:
        if system not in self._stabilities:
            self._stabilities[system] = stability(
                system, gamma=_GAMMAS[system], seed=self.seeds.start, workers=self._workers
            )
        return self._stabilities[system]

    def canvas(self, width: float = 8.0, height: float = 4.5) -> AbstractContextManager[Figure]:
        if self._out is None:
            return canvas(None, width, height)
        self.files.append(self._out / f"{self.name}.png")
        return canvas(self.files[-1], width, height)

    def keep(self, **arrays: NDArray[Any]) -> None:
        self.arrays.setdefault(self.name, {}).update(arrays)

    def report(self, claim: str, paper: str, measured: object, agrees: bool | None = None) -> None:
        verdict = None if agrees is None else bool(agrees)
        self.rows.append(Claim(self.part, claim, paper, str(measured), verdict))

    def compare(self, claim: str, paper: float, measured: float | None) -> None:
        """A number agrees if it is within 5% of the paper's."""
        agrees = measured is not None and abs(measured - paper) <= 0.05 * abs(paper)
        self.report(claim, f"{paper:g}", "none" if measured is None else f"{measured:.3g}", agrees)


def synchronized(runs: Runs) -> Flags:
    outcomes: Flags = runs["error"] < SYNCHRONIZED
    return outcomes
