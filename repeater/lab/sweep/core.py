"""A sweep from its arguments to its result."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from chaoslink.errors import InputError, printable
from repeater.lab.runs.runner import open_runner
from repeater.lab.settings import WorkerSettings
from repeater.lab.sweep import files
from repeater.lab.sweep.axes import SweepAxis, parse_span
from repeater.lab.sweep.bisection import bisect
from repeater.lab.sweep.grid import SweepGrid
from repeater.lab.sweep.result import SweepResult
from repeater.lab.sweep.settings import SweepSettings
from repeater.monitor.reporting.figure_settings import FigureSettings
from repeater.rig.scenario import Scenario, load_scenario

Varied = Mapping[str, Any] | Sequence[str] | str | None
"""{"loss": "0%:90%:10"}, {"loss": [0.1, 0.2]}, or as on the command line, "loss=0%:90%:10"."""


class Sweep(SweepResult):
    """The result of `sweep`, which can write itself to files."""

    def save(
        self, path: str | Path, *, columns: str | Sequence[str] = (), **look: Any
    ) -> list[Path]:
        """Write a CSV, JSON, PNG, SVG or PDF file; or, into a folder, all there is to write.

        `columns` are those of a CSV file. A figure takes size, font_size, dpi and panels.
        """
        layout = files.FileOptions(
            files.CsvSettings.parse({"columns": columns}), FigureSettings.parse(look)
        )
        layout.check(self.measured[0].values, self.criterion)
        return files.save(self, Path(path), layout)


def sweep(
    scenario: Scenario | str | Path | None = None, *, vary: Varied = None, bisect: Varied = None,
    **settings: Any,
) -> Sweep:  # fmt: skip
    """Run a scenario at every combination of some settings, over many seeds.

    >>> sweep(vary={"loss": "0%:90%:10", "snr": [10, 20]}, seeds=100)["locked"]

    The keywords are seeds, node, target, halvings, expect, workers, scheduler, resume and progress,
    and any setting to lay over the scenario.
    """

    def take(names: Mapping[str, Any]) -> dict[str, Any]:
        return {name: settings.pop(name) for name in names if name in settings}

    own = SweepSettings.parse(take(SweepSettings.model_fields))
    where = WorkerSettings.parse(take(WorkerSettings.model_fields))
    return run_sweep(load_scenario(scenario, settings), vary, bisect, own, where)


def run_sweep(
    scenario: Scenario, vary: Varied, bisected: Varied, settings: SweepSettings,
    where: WorkerSettings, accepted: Callable[[], None] | None = None,
) -> Sweep:  # fmt: skip
    """`accepted` is called before the first run, if the input has not been refused."""
    varied, sought = by_name("vary", vary), by_name("bisect", bisected)
    if len(sought) > 1 or sought.keys() & varied.keys():
        raise InputError("bisect takes one setting, and one that is not varied; drop the others")
    axes = [SweepAxis.parse(name, given) for name, given in varied.items()]
    spans = {name: parse_span(name, _as_text(ends)) for name, ends in sought.items()}
    grid = SweepGrid(scenario, axes, settings, accepted)
    with open_runner(repr(("sweep", scenario.text, axes, spans)), where) as runner:
        if spans:
            points, brackets = bisect(grid, runner, *spans.popitem())
        else:
            points, brackets = grid.measure(runner, grid.combinations, "sweep"), []
    return Sweep(scenario, axes, points, brackets or (), grid.criterion)


def _as_text(ends: Any) -> str:
    return ":".join(map(str, ends)) if isinstance(ends, list | tuple) else str(ends)


def by_name(option: str, given: Varied) -> dict[str, Any]:
    if given is None or isinstance(given, Mapping):
        return dict(given or {})
    named = {}
    for text in [given] if isinstance(given, str) else given:
        name, equals, values = text.partition("=")
        if not equals:
            example = "loss=0%:90%:10" if option == "vary" else "loss=0%:100%"
            raise InputError(f"{option} is {printable(text)}; write it as {example}")
        kind, dot, key = name.strip().rpartition(".")
        name = kind + dot + key.replace("-", "_")  # as its flag spells it, or as its key does
        if name in named:
            raise InputError(f"{option} names {printable(name)} twice; give its values in one list")
        named[name] = values
    return named
