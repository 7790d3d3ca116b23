"""The master stability function as a curve."""

import math
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.ticker import SymmetricalLogLocator

from repeater.lab.drawing import canvas, shade
from repeater.lab.stability.result import StabilityResult
from repeater.monitor.reporting import palette
from repeater.monitor.reporting.figure_settings import FigureSettings
from repeater.monitor.reporting.panels import literal

_CRAMPED = 50  # an axis that reaches this many times past the first edge goes logarithmic


def plot_stability(found: StabilityResult, path: Path, look: FigureSettings | None = None) -> None:
    with canvas(path, look=look) as figure:
        axes = figure.subplots()
        draw_stability(axes, found)
        axes.set_title(literal(f"Master stability function of {found.system}"))
        axes.legend()


def draw_stability(axes: Axes, found: StabilityResult) -> None:
    gamma, exponent, margin = found.gamma, found.exponent, found.exponent_margin
    axes.errorbar(
        gamma, exponent, margin, color=palette.ESTIMATE, linewidth=1.4, elinewidth=0.9,
        ecolor=palette.INK, label="exponent, with 95% error bars",
    )  # fmt: skip
    axes.axhline(0, color=palette.INK, linewidth=0.8, linestyle=":")
    if found.best is not None and found.best_exponent is not None:
        label = f"best γ = {found.best:.3g}"
        axes.plot(
            found.best, found.best_exponent, "o", color=palette.INK, label=label, clip_on=False
        )
    edges = [edge for pair in found.stable for edge in pair if edge > max(gamma[0], 0)]
    if edges and gamma[-1] > _CRAMPED * edges[0]:
        axes.set_xscale("symlog", linthresh=10 ** math.ceil(math.log10(edges[0])))
        axes.xaxis.set_major_locator(SymmetricalLogLocator(axes.xaxis.get_transform(), (1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(gamma[0], gamma[-1]), xlabel="γ", ylabel="largest Lyapunov exponent of δx")
    shade(axes, found.stable)
