"""A sweep as a figure: curves along one setting, or heat maps over two."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, PercentFormatter

from chaoslink.arrays import Floats
from chaoslink.dynamics.reading.source import label
from repeater.lab.drawing import ERROR_FLOOR, canvas
from repeater.lab.results import summarize
from repeater.lab.sweep.axes import Axis, show, split_quantity
from repeater.lab.sweep.grid import SweepPoint
from repeater.lab.sweep.result import SweepResult
from repeater.monitor.reporting import palette
from repeater.monitor.reporting.panels import literal
from sender.oscillator import OscillatorSettings
from sender.settings import SenderSettings

_TITLES = {
    "locked": "Runs that end locked",
    "error": "Error, in standard deviations",
    "lock_time": "Stream time to the first lock",
}
_BANDS = {"locked": ("low", "high"), "error": ("p10", "p90"), "lock_time": ("p10", "p90")}
_WORST_ERROR = 10  # shown; an estimate that is unrelated to the signal has about 1
_MOST_TICKS = 7  # on an axis, before their labels touch
_MOST_LABELS = 12  # curves that the legend has room for
_MOST_WRITTEN = 10  # cells a side, in which a number still fits


def plot_sweep(sweep: SweepResult, path: Path) -> None:
    moving = [axis for axis in sweep.axes if len(axis.values) > 1]
    as_map = not sweep.brackets and len(moving) == 2 and all(map(_is_scale, moving))
    with canvas(path, 12.5, 4.3) as figure:
        panels = dict(zip(_TITLES, figure.subplots(1, len(_TITLES)), strict=True))
        title = f"{_subject(sweep)}{len(sweep.measured[0].runs)} runs at each point"
        if as_map:
            _draw_maps(figure, panels, sweep, *moving)
            title += ". Errors and times are medians."
        else:
            _draw_curves(figure, panels, sweep, moving)
            title += (
                ". Bands: the share's 95% interval; the 10th to 90th percentile about a median."
            )
        for name, axes in panels.items():
            axes.set_title(_TITLES[name])
        figure.suptitle(literal(title), x=0.01, ha="left", fontsize=9.5, color=palette.MUTED)


def _subject(sweep: SweepResult) -> str:
    """The system and the length of a run, where the sweep holds them fixed."""
    varied = {name.rpartition(".")[2] for name in sweep.measured[0].values}
    system = Path(label(sweep.scenario.sender[OscillatorSettings].system)).stem
    words = [] if "system" in varied else [system]
    if not varied & {"system", "duration", "dt"}:
        duration = sweep.scenario.timed().sender[SenderSettings].duration
        words += [f"duration {duration:g}"] if duration else []
    return "".join(f"{word}, " for word in words)


def _is_scale(axis: Axis) -> bool:
    return len(axis.values) > 3 and any(split_quantity(str(value)) for value in axis.values)


def _shown(name: str, values: Any) -> Floats:
    shown: Floats = np.array(values, np.float64)
    return np.clip(shown, ERROR_FLOOR, _WORST_ERROR) if name == "error" else shown


def _draw_maps(
    figure: Figure, panels: dict[str, Axes], sweep: SweepResult, x: Axis, y: Axis
) -> None:
    for name, axes in panels.items():
        cells = _shown(name, sweep[name]).reshape(len(x.values), len(y.values)).T
        spread = np.isfinite(cells).any() and np.nanmax(cells) > 3 * np.nanmin(cells)
        scale = Normalize(0, 1) if name == "locked" else LogNorm() if spread else Normalize()
        colours = "viridis" if name == "locked" else "viridis_r"  # bright is good throughout
        image = axes.imshow(cells, colours, scale, aspect="auto", origin="lower")
        bar = figure.colorbar(image, format=PercentFormatter(1) if name == "locked" else None)
        if name == "lock_time" and spread:
            bar.formatter, bar.minorformatter = (
                LogFormatter(),
                LogFormatter(minor_thresholds=(2, 0.5)),
            )
        if name == "locked" and max(cells.shape) <= _MOST_WRITTEN:
            for (row, column), share in np.ndenumerate(cells):
                ink = "black" if share > 0.6 else "white"
                axes.text(
                    column, row, f"{100 * share:.0f}", ha="center", va="center", c=ink, size=8
                )
        axes.grid(False)
        for side, axis in ((axes.xaxis, x), (axes.yaxis, y)):
            _name_ticks(side, axis.values)
            side.set_label_text(literal(axis.name))


def _name_ticks(side: Any, values: Sequence[Any]) -> None:
    labels = [literal(show(value, digits=3)) for value in values]
    stride = -(-len(values) // _MOST_TICKS)
    first = (len(values) - 1) % stride  # the last value is often the one at which lock breaks
    side.set_ticks(range(first, len(values), stride), labels[first::stride])


def _draw_curves(
    figure: Figure, panels: dict[str, Axes], sweep: SweepResult, moving: list[Axis]
) -> None:
    """Along the bisected setting or the one with most values, a curve for each of the others."""
    longest = max(moving or sweep.axes, key=lambda a: (_is_scale(a), len(a.values)), default=None)
    along = sweep.brackets[0].name if sweep.brackets else longest.name if longest else ""
    values = list(dict.fromkeys(str(point.values.get(along, "")) for point in sweep.measured))
    places = _lay_out(list(panels.values()), along, values)

    def label(point: SweepPoint) -> str:
        others = (axis.name for axis in moving if axis.name != along)
        return literal(", ".join(f"{name} {show(point.values[name])}" for name in others))

    labels = list(dict.fromkeys(map(label, sweep.measured)))
    in_order = sorted(sweep.measured, key=lambda point: labels.index(label(point)))
    for index, (text, points) in enumerate(groupby(in_order, label)):
        curve = {places[str(p.values.get(along, ""))]: summarize(p.runs) for p in points}
        colour = palette.line_colour(index, len(labels))
        for name, axes in panels.items():
            _draw_curve(axes, name, dict(sorted(curve.items())), colour, text)
    for bracket in sweep.brackets:
        if bracket.middle is not None:
            panels["locked"].axvline(bracket.middle, color=palette.MUTED, linestyle=":")
    panels["locked"].set_ylim(-0.03, 1.03)
    panels["locked"].yaxis.set_major_formatter(PercentFormatter(1))
    panels["error"].set_yscale("log")
    panels["lock_time"].set_ylim(bottom=0)
    if 1 < len(labels) <= _MOST_LABELS:
        handles = panels["locked"].get_legend_handles_labels()
        figure.legend(*handles, loc="outside lower center", ncols=min(len(labels), 6))


def _lay_out(panels: Sequence[Axes], name: str, values: Sequence[str]) -> dict[str, float]:
    """Where each value stands: at its number if all are in one unit, and else in a row."""
    quantities = [quantity for value in values if (quantity := split_quantity(value))]
    suffixes = {suffix for number, suffix in quantities if number}
    numbers = [number for number, _ in quantities]
    to_scale = len(numbers) == len(values) > 1 and len(suffixes) == 1
    for axes in panels:
        axes.margins(x=0.04)
        axes.set_xlabel(literal(name + "".join(f" ({s})" for s in suffixes if s and to_scale)))
        if not to_scale:
            _name_ticks(axes.xaxis, values)
        elif min(numbers) > 0 and np.median(numbers) < 0.2 * max(numbers):
            axes.set_xscale("log")
    return dict(zip(values, numbers if to_scale else range(len(values)), strict=True))


def _draw_curve(axes: Axes, name: str, curve: dict[float, Any], colour: str, label: str) -> None:
    keys = (name, *(f"{name}_{end}" for end in _BANDS[name]))
    middle, low, high = (_shown(name, [point[key] for point in curve.values()]) for key in keys)
    axes.plot(list(curve), middle, "o-", color=colour, markersize=3, linewidth=1.3, label=label)
    if len(curve) > 1:
        axes.fill_between(list(curve), low, high, color=colour, alpha=0.18, linewidth=0)
    else:
        axes.vlines(list(curve), low, high, color=colour)
