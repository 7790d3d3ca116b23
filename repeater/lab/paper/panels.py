"""The figure of one adaptive run, with the shares of all starts beside it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from repeater.lab.drawing import shade
from repeater.lab.lanes.core import Trajectory
from repeater.lab.paper.adaptive import Starts
from repeater.lab.paper.study import SYNCHRONIZED, Study
from repeater.monitor.reporting import palette

_AFTERWARDS = 60  # time units shown after a run has synchronized, at least


def signal_and_gamma(
    study: Study, starts: Starts, example: tuple[int, Trajectory] | None = None
) -> None:
    """The paper's pair of plots."""
    seed, run = example or starts.example()
    starts.keep(study, run)
    with study.canvas(11, 5.2) as figure:
        panels = figure.subplot_mosaic("sb;gb", width_ratios=(3, 1))
        signal, shown = panels["s"], _opening(run)
        signal.plot(shown.t, shown.estimate, color=palette.ESTIMATE, label="receiver, x₂₁")
        signal.plot(shown.t, shown.true, "--", color=palette.INK, lw=0.8, label="sender, x₁₁")
        reach = 4 * np.abs(run.true).max()
        bottom, top = np.clip(signal.get_ylim(), -reach, reach)
        signal.set_ylim(bottom, top + 0.15 * (top - bottom))  # room for the legend
        signal.set_title(f"Figure {study.part}. Rössler, {starts.experiment}; seed {seed}")
        signal.legend(loc="upper right", ncols=2)
        draw_gamma(panels["g"], starts, run)
        draw_shares(panels["b"], starts)


def _opening(run: Trajectory) -> Trajectory:
    """Until a while after the error has gone for good."""
    apart = np.abs(run.estimate - run.true) > SYNCHRONIZED * run.true.std()
    return run.until(1.5 * run.t[apart].max(initial=0) + _AFTERWARDS)


def draw_gamma(axes: Axes, starts: Starts, run: Trajectory) -> None:
    shown = _opening(run)
    axes.plot(shown.t, shown.gamma, color=palette.ESTIMATE, linewidth=1.4)
    axes.axhline(0, color=palette.INK, linewidth=0.8, linestyle=":")
    bottom, top = axes.get_ylim()
    axes.set(ylim=(bottom, max(top, 1.1 * starts.stable[0][1])), xlabel="t", ylabel="γ")
    shade(axes, starts.stable[:1], upright=True)
    axes.legend(loc="best")


def draw_shares(axes: Axes, starts: Starts) -> None:
    colours = [
        palette.line_colour(place, len(starts.shares)) for place in range(len(starts.shares))
    ]
    for place, (name, found) in enumerate(starts.shares.items()):
        bars = [[found.value - found.low], [found.high - found.value]]
        axes.barh(-place, found.value, 0.3, xerr=bars, color=colours[place], ecolor=palette.INK)
        axes.text(0.01, 0.2 - place, f"{name}\n{found}", va="bottom", fontsize=9)
    axes.set(xlim=(0, 1.02), ylim=(-2.3, 0.75), yticks=[], xticks=(0, 0.5, 1))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title(f"Of {len(starts.plain):,} starts, synchronized")
