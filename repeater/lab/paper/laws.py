"""Every law over γ(0), on the Rössler system, each with its default constants.

The paper claims that the three earlier laws, which raise γ with the error, cannot synchronize from
above the stable range.
"""

import numpy as np
from matplotlib.ticker import PercentFormatter

from receiver.laws import law_names
from repeater.lab.drawing import shade
from repeater.lab.lanes.suitability import suits_lanes
from repeater.lab.paper.study import BRIEF, Study, synchronized
from repeater.lab.results import at_the_end
from repeater.lab.runs.jobs import LabTrial
from repeater.lab.statistics import share
from repeater.monitor.reporting import palette
from repeater.rig.scenario import Scenario, load_scenario

GAMMAS = np.array([-1, -0.5, 0, 1, 2, 3, 4, 5.3, 6.5, 8, 10])
DURATION = 2000  # time units, as in the paper's adaptive runs
EARLIER = ("delellis", "zhou-kurths", "abarbanel")
DEFAULT = "default receiver"


def _scenario(law: str, gamma0: float) -> Scenario:
    settings = {} if law == DEFAULT else {"law": law, "plain": True}
    scenario = load_scenario(None, settings | {"gamma0": gamma0, "duration": DURATION})
    return scenario if suits_lanes(scenario) else scenario.vary({"duration": BRIEF["rossler"]})


def make(study: Study) -> None:
    laws, seeds = [*law_names(), DEFAULT], study.fewer_seeds
    trials = [LabTrial(_scenario(law, gamma0), seeds) for law in laws for gamma0 in GAMMAS.tolist()]
    runs = np.array(study.runner.run(trials, "laws")).reshape(len(laws), len(GAMMAS), -1)
    study.keep(law=np.array(laws), gamma0=GAMMAS, runs=at_the_end(runs))
    stable = study.stability("rossler").stable
    above = stable[0][1] < GAMMAS
    for law, own in sorted(zip(laws, runs, strict=True), key=lambda pair: pair[0] not in EARLIER):
        found = share(synchronized(own[above].ravel()))
        claim = f"starts that synchronize from above the range: {law}"
        if law in EARLIER:
            study.report(claim, "none", found, found.value == 0)
        else:
            study.report(claim, "", found)
    with study.canvas(11, 2.6 * -(-len(laws) // 4)) as figure:
        panels = figure.subplots(-(-len(laws) // 4), 4, sharex=True, sharey=True).ravel()
        for axes, law, own in zip(panels, laws, runs, strict=False):
            value, low, high = np.array([share(synchronized(row)) for row in own]).T
            colour = palette.RIVAL if law in EARLIER else palette.ESTIMATE
            axes.plot(GAMMAS, value, "o-", color=colour, markersize=3)
            axes.fill_between(GAMMAS, low, high, color=colour, alpha=0.18, linewidth=0)
            axes.set(title=law, ylim=(-0.04, 1.04), xlim=(GAMMAS[0] - 0.3, GAMMAS[-1] + 0.3))
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            shade(axes, stable)
        figure.supxlabel("γ(0), with the stable range shaded", color=palette.MUTED, fontsize=9.5)
        title = (
            f"Rössler: the share of {len(seeds):,} starts that synchronize, with its 95% interval"
        )
        figure.suptitle(title, x=0.01, ha="left", fontsize=10.5)
