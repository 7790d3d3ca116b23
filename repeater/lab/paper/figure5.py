"""Figure 5: the gradient law fails from far above the stable range.

In the paper's run γ falls through the range to about −1.5, then rises through it to about 44.
x₂₁ comes to stand still, while x₂₂ and x₂₃ run apart.
"""

import numpy as np

from repeater.lab.lanes.core import LaneRuns, Trajectory
from repeater.lab.paper.adaptive import EVERY, Experiment, Starts
from repeater.lab.paper.panels import signal_and_gamma
from repeater.lab.paper.study import Study

EXPERIMENT = Experiment(
    "rossler", "gradient", gamma0=6.5, beta=1e-4, nu=0.1, duration=2000, synchronizes=False
)
_LOOKED_AT = 40  # starts whose course is followed: enough to find the paper's kind of run
_WITHIN = 250  # time units, by which such a run has shown its fall and rise
_TOO_STIFF = 8000  # a state beyond this oscillates too fast for the step, so the curves end there


def make(study: Study) -> None:
    lanes = LaneRuns(EXPERIMENT.scenario.vary({"duration": _WITHIN}))
    runs = {seed: _trusted(lanes.trajectory(seed, EVERY)) for seed in study.seeds[:_LOOKED_AT]}
    twice = {s: r for s, r in runs.items() if r.gamma.min() < 0 and r.gamma[-1] > EXPERIMENT.gamma0}
    still = {seed: run for seed, run in twice.items() if np.ptp(run.x2[-20:, 0]) < 1}
    signal_and_gamma(study, Starts(study, EXPERIMENT), next(iter((still or twice or runs).items())))
    measured = f"{len(twice)} of {len(runs)} starts"
    if twice:
        low, high = np.median([(run.gamma.min(), run.gamma[-1]) for run in twice.values()], axis=0)
        measured += f", at the median to {low:.1f} and to {high:.0f}"
    study.report(
        "γ falls through the range, then rises", "to -1.5 and to 44", measured, bool(twice)
    )
    study.report("x₂₁ then comes to stand still", "yes", f"{len(still)} of those", bool(still))


def _trusted(run: Trajectory) -> Trajectory:
    return run.until(run.t[(np.abs(run.x2) < _TOO_STIFF).all(axis=1).cumprod() > 0][-1])
