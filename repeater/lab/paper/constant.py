"""The kind of figure that shows the error against a constant γ."""

from dataclasses import dataclass

import numpy as np

from chaoslink.arrays import Floats
from repeater.lab.drawing import ERROR_FLOOR, shade
from repeater.lab.lanes.core import LaneRuns
from repeater.lab.paper.study import SYNCHRONIZED, Study
from repeater.lab.simd import WIDTH
from repeater.lab.statistics import quantiles
from repeater.monitor.reporting import palette
from repeater.rig.scenario import load_scenario

_TOP = 1.5  # of the linear axis; an estimate that is unrelated to the signal has about 1


@dataclass(frozen=True)
class ErrorCurve:
    system: str
    title: str
    gammas: Floats
    t1: float  # the error is the mean from t1 to t2
    t2: float
    stable: tuple[float, float]  # by the paper

    def make(self, study: Study) -> None:
        seeds = study.seeds[:WIDTH]
        settings = {"system": self.system, "law": "constant", "plain": True, "duration": self.t2}
        scenarios = (load_scenario(None, settings | {"gamma0": g}) for g in self.gammas.tolist())
        last = round(self.t2 / (self.t2 - self.t1))
        errors = np.array([LaneRuns(scenario).run(seeds, last)["error"] for scenario in scenarios])
        low, middle, high = np.array([quantiles(row, (0.1, 0.5, 0.9)) for row in errors]).T
        study.keep(gamma=self.gammas, error=errors)
        small = self.gammas[middle < SYNCHRONIZED]
        ends = (small.min(), small.max()) if len(small) else (np.nan, np.nan)
        study.report(
            f"constant γ at which the median E is below {SYNCHRONIZED:g}",
            "{:g} to {:g}".format(*self.stable),
            "{:.2g} to {:.2g}".format(*ends),
            np.allclose(ends, self.stable, rtol=0, atol=0.05 * np.ptp(self.stable)),
        )
        self._draw(study, low, middle, high, len(seeds))

    def _draw(self, study: Study, low: Floats, middle: Floats, high: Floats, starts: int) -> None:
        with study.canvas(height=6) as figure:
            linear, logarithmic = figure.subplots(2, sharex=True, height_ratios=(3, 2))
            for axes, top in ((linear, _TOP), (logarithmic, 10)):
                curves = np.clip([low, middle, high], ERROR_FLOOR, 100 * top)
                axes.plot(
                    self.gammas,
                    curves[1],
                    color=palette.ESTIMATE,
                    label=f"median of {starts} starts",
                )
                axes.fill_between(
                    self.gammas, curves[0], curves[2], color=palette.ESTIMATE, alpha=0.18,
                    linewidth=0, label="10th to 90th percentile",
                )  # fmt: skip
                shade(axes, study.stability(self.system).stable)
            if (beyond := middle > _TOP).any():
                linear.plot(
                    self.gammas[beyond], np.full(beyond.sum(), 0.98 * _TOP), "^", color=palette.INK,
                    clip_on=False, label="off the scale, or diverged",
                )  # fmt: skip
            linear.set(ylim=(-0.02 * _TOP, _TOP), ylabel="E")
            linear.set_title(
                f"Figure {study.part}. {self.title}: error from t = {self.t1:g} to {self.t2:g}, "
                "against constant γ"
            )
            linear.legend(loc="center right")
            logarithmic.set(yscale="log", ylim=(ERROR_FLOOR / 3, 10), xlabel="γ", ylabel="E")
