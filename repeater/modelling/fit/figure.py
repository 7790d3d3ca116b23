"""The figure of a fit: gaps bridged, error against lead time, and the two attractors."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from repeater.lab.drawing import canvas
from repeater.modelling.fit.result import FitResult
from repeater.modelling.recordings import HORIZON_ERROR
from repeater.monitor.reporting import palette

_SHOWN = 14  # oscillations in the top panel: room for four gaps
_APART = 3  # oscillations from one gap that is shown to the next
_PORTRAIT = 60  # oscillations in a delay portrait; more would fill it in


def draw(fit: FitResult, path: Path) -> None:
    with canvas(path, 10, 6.4) as figure:
        axes = figure.subplot_mosaic("ggg;erm", height_ratios=(1, 1.05), width_ratios=(1.7, 1, 1))
        _gaps(axes["g"], fit)
        _growth(axes["e"], fit)
        _portraits(axes["r"], axes["m"], fit)
        figure.suptitle(f"Verdict: {fit.verdict}", x=0.01, ha="left", fontweight="bold")


def _gaps(axes: Axes, fit: FitResult) -> None:
    model, linear, gap = fit.evidence.model, fit.evidence.linear, fit.evidence.gap
    signal, first = model.signal, model.starts[0]
    k = np.arange(first, min(first + _SHOWN * gap, len(signal.samples)))
    axes.plot(k * signal.dt, signal.samples[k], color=palette.TRUE, lw=3, label="recording")
    axes.set_ylim(axes.get_ylim())
    gap = min(gap, model.runs.shape[1])
    wanted = np.arange(first + gap // 2, k[-1] - gap // 2, _APART * gap)
    for n, i in enumerate(np.unique(np.searchsorted(model.starts[:-1], wanted))):
        t = (model.starts[i] + np.arange(gap)) * signal.dt
        axes.axvspan(t[0], t[-1], color=palette.GRID, lw=0)
        axes.plot(t, linear.runs[i, :gap], color=palette.RIVAL, label=None if n else "linear")
        axes.plot(t, model.runs[i, :gap], color=palette.ESTIMATE, label=None if n else "model")
    axes.set(title="Held-out samples, predicted blind inside the shaded gaps", xlabel="time")
    axes.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 0.98))


def _growth(axes: Axes, fit: FitResult) -> None:
    for forecasts, colour, label in (
        (fit.evidence.linear, palette.RIVAL, f"linear, order {fit.linear_order}"),
        (fit.evidence.model, palette.ESTIMATE, "model"),
    ):
        growth = forecasts.growth()
        leads = (1 + np.arange(len(growth))) * forecasts.signal.dt / fit.period
        axes.plot(leads, growth, color=colour, label=label)
    axes.axhline(HORIZON_ERROR, color=palette.MUTED, lw=0.8, ls="--", label="horizon")
    axes.set(title="Error of prediction", xlabel="oscillations ahead", yscale="log")
    axes.set_ylim(max(axes.get_ylim()[0], 1e-6), 3)
    axes.legend(loc="best")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")


def _portraits(recorded: Axes, modelled: Axes, fit: FitResult) -> None:
    lag, count = max(1, round(fit.evidence.gap / 5)), _PORTRAIT * fit.evidence.gap
    for axes, samples, colour, title in (
        (recorded, fit.evidence.model.signal.samples, palette.MUTED, "The recording"),
        (modelled, fit.evidence.free_run, palette.ESTIMATE, "The model on its own"),
    ):
        shown = samples[:count]
        style = "-" if fit.evidence.gap > 20 else "."
        axes.plot(shown[:-lag], shown[lag:], style, color=colour, lw=0.4, ms=2)
        axes.set(title=title, xlabel="signal")
    recorded.margins(0.1)
    recorded.set_ylabel(f"signal, {lag:,} sample{'s' * (lag > 1)} later")
    modelled.set(xlim=recorded.get_xlim(), ylim=recorded.get_ylim(), yticklabels=[])
