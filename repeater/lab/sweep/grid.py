"""The points of a sweep. Each is checked before the first run starts."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple

from chaoslink.errors import InputError, printable, suggest
from receiver.settings import ReceiverSettings
from repeater.lab.results import Runs
from repeater.lab.runs.jobs import LabTrial
from repeater.lab.runs.runner import Runner
from repeater.lab.sweep.axes import MOST_POINTS, SweepAxis
from repeater.lab.sweep.criterion import Criterion
from repeater.lab.sweep.settings import MOST_RUNS, SweepSettings
from repeater.rig.scenario import Scenario

VariedSettings = Mapping[str, Any]
"""The varied settings at one point."""

_LARGEST_SEED = 2**63 - 1


class SweepPoint(NamedTuple):
    values: VariedSettings
    runs: Runs


class SweepGrid:
    def __init__(
        self, scenario: Scenario, axes: Sequence[SweepAxis], settings: SweepSettings,
        accepted: Callable[[], None] | None = None,
    ) -> None:  # fmt: skip
        """`accepted` is called once, when the first points have passed their checks."""
        self._accepted = accepted
        self.scenario, self.settings = scenario, settings
        self.criterion = Criterion.parse(settings.expect)
        self.seeds = range(scenario.seed, scenario.seed + settings.seeds)
        if self.seeds.stop > _LARGEST_SEED:
            raise InputError(f"seed is {printable(scenario.seed)}; for a sweep keep it below 2^63")
        count = prod(len(axis.values) for axis in axes)
        if count > MOST_POINTS or count * settings.seeds > MOST_RUNS:
            raise InputError(
                f"the sweep has {count:,} points of {settings.seeds:,} runs; have at most "
                f"{MOST_POINTS:,} points and {MOST_RUNS:,} runs in all"
            )
        names = [axis.name for axis in axes]
        combinations = product(*(axis.values for axis in axes))
        self.combinations = [dict(zip(names, values, strict=True)) for values in combinations]

    def trial(self, values: VariedSettings) -> LabTrial:
        if any(name.rpartition(".")[2] == "seed" for name in values):
            raise InputError("every point runs the same seeds, so seed cannot vary; use seeds")
        try:
            scenario = self.scenario.vary(values)
        except InputError as error:
            if any(str(v).count(":") == 1 and f" is {v};" in str(error) for v in values.values()):
                cause = str(error).partition(";")[0]
                raise InputError(
                    f"{cause}; a range needs its number of values, as 0:1:11"
                ) from None
            raise
        scenario.systems()
        if scenario.endless:
            raise InputError("duration is forever, which a sweep cannot do; give a stream time")
        if any(plan[ReceiverSettings].save_model for plan in scenario.estimating):
            raise InputError("each run of a sweep learns its own model; leave out save_model")
        node, names = self.settings.node, [plan.name for plan in scenario.estimating]
        if node is not None and node not in names:
            raise InputError(
                f"node is {printable(node)}, no receiver or relay; {suggest(node, names)}"
            )
        return LabTrial(scenario, self.seeds, node)

    def measure(
        self, runner: Runner, places: Sequence[VariedSettings], label: str
    ) -> list[SweepPoint]:
        trials = [self.trial(values) for values in places]
        if self._accepted:
            self._accepted()
            self._accepted = None
        runs = runner.run(trials, label)
        return [SweepPoint(*pair) for pair in zip(places, runs, strict=True)]
