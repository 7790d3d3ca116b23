"""The figure of a learned model: gaps bridged, error against lead time, and the two attractors."""

from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from repeater.lab.drawing import canvas
from repeater.modelling.learn.evidence import LearnEvidence
from repeater.modelling.recordings import HORIZON_ERROR
from repeater.monitor.reporting import palette

_COLOURS = {"last value": palette.RECEIVED, "linear": palette.RIVAL, "model": palette.ESTIMATE}
_SMOOTH = 20  # samples an oscillation, from which a portrait is drawn as a line
_MOST_POINTS = 20_000  # in a portrait


def draw(
    evidence: LearnEvidence, verdict: str, dt: float | None, path: str | PathLike[str]
) -> None:
    with canvas(Path(path), 10, 6.4) as figure:
        axes = figure.subplot_mosaic("ggg;erm", height_ratios=(1, 1.05), width_ratios=(1.7, 1, 1))
        _gaps(axes["g"], evidence, dt)
        _growth(axes["e"], evidence)
        _portraits(axes["r"], axes["m"], evidence)
        figure.suptitle(f"Verdict: {verdict}", x=0.01, ha="left", fontweight="bold")


def _gaps(axes: Axes, evidence: LearnEvidence, dt: float | None) -> None:
    t = (evidence.first + np.arange(len(evidence.truth))) * (dt or 1)
    axes.plot(t, evidence.truth, color=palette.TRUE, lw=3, label="recording")
    axes.set_ylim(axes.get_ylim())
    lost = np.isnan(evidence.heard)
    edges = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in t[0] + (edges - 0.5) * (dt or 1):
        axes.axvspan(start, stop, color=palette.GRID, lw=0, zorder=0)
    marker = "." if evidence.period < _SMOOTH else ""
    for name in ("linear", "model"):
        estimate = np.where(lost, evidence.estimates[name], np.nan)
        axes.plot(t, estimate, color=_COLOURS[name], marker=marker, label=name)
    band = estimate - 2 * evidence.sigma, estimate + 2 * evidence.sigma
    axes.fill_between(t, *band, color=palette.ESTIMATE, alpha=0.2, lw=0, label="±2 sigma")
    axes.set_title("Held-out samples, predicted blind inside the shaded gaps")
    axes.set_xlabel("time" if dt else "sample")
    axes.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 0.98))


def _growth(axes: Axes, evidence: LearnEvidence) -> None:
    for name, colour in _COLOURS.items():
        growth = evidence.growth[name]
        axes.plot((1 + np.arange(len(growth))) / evidence.period, growth, color=colour, label=name)
    axes.axhline(HORIZON_ERROR, color=palette.MUTED, lw=0.8, ls="--", label="horizon")
    axes.set(title="Error of prediction", xlabel="oscillations ahead", yscale="log")
    axes.set_ylim(min(max(axes.get_ylim()[0], 1e-6), 0.1), 3)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    axes.legend(loc="lower right")


def _portraits(recorded: Axes, modelled: Axes, evidence: LearnEvidence) -> None:
    lag, step = max(1, round(evidence.period / 5)), 1 + len(evidence.free_run) // _MOST_POINTS
    style = "-" if evidence.period >= _SMOOTH else "."
    panels = {
        "The recording": (recorded, evidence.recording, palette.MUTED),
        "The model on its own": (modelled, evidence.free_run, palette.ESTIMATE),
    }
    for title, (axes, samples, colour) in panels.items():
        axes.plot(samples[:-lag:step], samples[lag::step], style, color=colour, lw=0.4, ms=2)
        axes.set(title=title, xlabel="signal")
    recorded.margins(0.1)
    recorded.set_ylabel(f"signal, {lag:,} sample{'s' * (lag > 1)} later")
    modelled.set(xlim=recorded.get_xlim(), ylim=recorded.get_ylim(), yticklabels=[])
