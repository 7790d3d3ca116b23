"""An adaptive experiment of the paper, run from many starts where the paper shows one."""

from dataclasses import dataclass

import numpy as np

from chaoslink.arrays import Flags
from repeater.lab.lanes.core import LaneRuns, Trajectory
from repeater.lab.paper.study import BRIEF, Study, synchronized
from repeater.lab.results import Runs
from repeater.lab.runs.jobs import LabTrial
from repeater.lab.statistics import Proportion, quantiles, share
from repeater.rig.scenario import Scenario, load_scenario

EVERY = 10  # samples between the points of a curve: sixty to a Rössler oscillation
_USUALLY = 0.9  # the share of starts for which a claim counts as confirmed


@dataclass(frozen=True)
class Experiment:
    system: str
    law: str
    gamma0: float
    beta: float
    nu: float
    duration: float
    synchronizes: bool = True  # by the paper
    final_gamma: float | None = None  # by the paper

    @property
    def scenario(self) -> Scenario:
        names = ("system", "law", "gamma0", "beta", "nu", "duration")
        return load_scenario(None, {name: getattr(self, name) for name in names} | {"plain": True})

    def __str__(self) -> str:
        return f"{self.law} law, γ(0) = {self.gamma0:g}, β = {self.beta:g}, ν = {self.nu:g}"


class Starts:
    """Every start of an experiment, under the paper's equations and in the default receiver."""

    def __init__(self, study: Study, experiment: Experiment) -> None:
        self.experiment, self.stable = experiment, study.stability(experiment.system).stable
        brief = {"system": experiment.system, "gamma0": experiment.gamma0}
        default = load_scenario(None, brief | {"duration": BRIEF[experiment.system]})
        trials = [LabTrial(scenario, study.seeds) for scenario in (experiment.scenario, default)]
        self.plain, self.default = study.runner.run(trials, f"figure {study.part}")
        self._report(study)

    def succeeded(self, runs: Runs) -> Flags:
        """A small error is not enough. Just outside the range, x₂ can come so close to x₁ between
        two bursts that they round to the same numbers, after which nothing parts them."""
        inside = [(low < runs["gamma"]) & (runs["gamma"] < high) for low, high in self.stable]
        outcomes: Flags = synchronized(runs) & np.any(inside, axis=0)
        return outcomes

    @property
    def shares(self) -> dict[str, Proportion]:
        by_default = self.succeeded(self.default)
        return {
            "the paper's equations": share(self.succeeded(self.plain)),
            "default receiver": share(by_default),
            "default receiver, no restart": share(by_default & (self.default["restarts"] == 0)),
        }

    def example(self) -> tuple[int, Trajectory]:
        """The first start that succeeds, or else the very first."""
        seed = int(self.plain["seed"][self.succeeded(self.plain).argmax()])
        return seed, LaneRuns(self.experiment.scenario).trajectory(seed, EVERY)

    def keep(self, study: Study, run: Trajectory, suffix: str = "") -> None:
        arrays = run._asdict() | {"plain": self.plain, "default": self.default}
        study.keep(**{name + suffix: values for name, values in arrays.items()})

    def _report(self, study: Study) -> None:
        experiment, (plain, default, unaided) = self.experiment, self.shares.values()
        study.report(
            f"starts that synchronize: {experiment.law} law from γ(0) = {experiment.gamma0:g}",
            "the one shown" if experiment.synchronizes else "none of several",
            plain,
            (plain.value if experiment.synchronizes else 1 - plain.value) >= _USUALLY,
        )
        if (loosely := share(synchronized(self.plain))).value > plain.high:
            study.report("by their error alone, wherever γ ends", "", loosely)
        if experiment.final_gamma is not None:
            gammas = self.plain["gamma"][self.succeeded(self.plain)]
            low, middle, high = quantiles(gammas, (0.1, 0.5, 0.9))
            text = f"median {middle:.3g}; four in five from {low:.3g} to {high:.3g}"
            agrees = low <= experiment.final_gamma <= high
            study.report("their final γ", f"{experiment.final_gamma:g}", text, agrees)
        study.report("in the default receiver", "", f"{default}; {unaided} with no restart")
