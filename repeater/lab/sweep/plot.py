"""A sweep as a figure: curves along one setting, or heat maps over two."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, PercentFormatter

from chaoslink.arrays import Floats
from chaoslink.dynamics.reading.source import label
from repeater.lab.drawing import ERROR_FLOOR, canvas
from repeater.lab.sweep.axes import SweepAxis, show, split_quantity
from repeater.lab.sweep.grid import SweepPoint
from repeater.lab.sweep.result import SweepResult, point_figures
from repeater.lab.sweep.shown import Shown, shown_figures
from repeater.monitor.reporting import palette, style
from repeater.monitor.reporting.figure_settings import FigureSettings
from repeater.monitor.reporting.panels import literal
from sender.oscillator import OscillatorSettings
from sender.settings import SenderSettings

_WORST_ERROR = 10  # shown; an estimate that is unrelated to the signal has about 1
_MOST_TICKS = 7  # on an axis, before their labels touch
_MOST_LABELS = 12  # curves that the legend has room for
_MORE_WRITTEN = 3  # cells a side in which a number still fits, beyond the count of ticks
_TICK_LETTERS = 8  # the room that a tick's label takes
_MOST_CATEGORIES = 24  # that are each named
_CATEGORY_WIDTH = 0.6  # of the room between two categories, over which their points are spread
_PANEL_WIDTH, _PANEL_SHAPE = 4.8, 0.72  # inches, and the height over the width
_NARROWEST_PANEL = 22  # times the font's size
_TEXT_LINES = 5  # the room for the title and the legend, likewise


class _Panel(NamedTuple):
    name: str
    shown: Shown
    axes: Axes

    def values(self, points: Iterable[dict[str, Any]], suffix: str = "") -> Floats:
        """NaN for a time that never came."""
        values: Floats = np.array([point[self.name + suffix] for point in points], np.float64)
        if self.shown.kind == "error":
            return np.clip(values, ERROR_FLOOR, _WORST_ERROR)
        return np.where(np.isfinite(values), values, np.nan)

    @property
    def is_share(self) -> bool:
        return self.shown.kind in ("runs", "share")


def plot_sweep(sweep: SweepResult, path: Path, look: FigureSettings | None = None) -> None:
    look = look or FigureSettings()
    moving = [axis for axis in sweep.axes if len(axis.values) > 1]
    as_map = not sweep.brackets and len(moving) == 2 and all(map(_is_scale, moving))
    shown = shown_figures(look, sweep.criterion)
    width = look.width(_PANEL_WIDTH * (2 if len(shown) == 4 else min(len(shown), 3)))
    most = max(1, int(72 * width / look.font_size / _NARROWEST_PANEL))
    rows = -(-len(shown) // min(most, 3))
    columns = -(-len(shown) // rows)
    height = rows * _PANEL_SHAPE * width / columns + _TEXT_LINES * look.font_size / 72
    with canvas(path, width, height, look) as figure:
        panels = [
            _Panel(name, shown[name], figure.add_subplot(rows, columns, place))
            for place, name in enumerate(shown, 1)
        ]
        most_ticks = int(np.clip(style.letters(width / columns) // _TICK_LETTERS, 3, _MOST_TICKS))
        title = f"{_subject(sweep)}{len(sweep.measured[0].runs)} runs at each point. "
        title += f"Expected: {sweep.criterion}. " if "passed" in shown else ""
        if as_map:
            _draw_maps(figure, panels, sweep, moving[0], moving[1], most_ticks)
            title += "Availability, errors and times are medians."
        else:
            _draw_curves(figure, panels, sweep, moving, most_ticks)
            title += "A share of runs has its 95% interval, a median the 10th to 90th percentile."
        for panel in panels:
            panel.axes.set_title(panel.shown.title)
        title = style.wrapped(literal(title), style.letters(width))
        figure.suptitle(title, x=0.01, ha="left", fontsize="small", color=palette.MUTED)


def _subject(sweep: SweepResult) -> str:
    """The system and the length of a run, where the sweep holds them fixed."""
    varied = {name.rpartition(".")[2] for name in sweep.measured[0].values}
    system = Path(label(sweep.scenario.sender[OscillatorSettings].system)).stem
    words = [] if "system" in varied else [system]
    if not varied & {"system", "duration", "dt"}:
        duration = sweep.scenario.timed().sender[SenderSettings].duration
        words += [f"duration {duration:g}"] if duration else []
    return "".join(f"{word}, " for word in words)


def _is_scale(axis: SweepAxis) -> bool:
    return len(axis.values) > 3 and any(split_quantity(str(value)) for value in axis.values)


def _draw_maps(
    figure: Figure,
    panels: list[_Panel],
    sweep: SweepResult,
    x: SweepAxis,
    y: SweepAxis,
    most_ticks: int,
) -> None:
    points = sweep.points
    for panel in panels:
        axes, cells = panel.axes, panel.values(points).reshape(len(x.values), len(y.values)).T
        spread = np.isfinite(cells).any() and np.nanmax(cells) > 3 * np.nanmin(cells) > 0
        scale = Normalize(0, 1) if panel.is_share else LogNorm() if spread else Normalize()
        colours = "viridis" if panel.is_share else "viridis_r"  # bright is good throughout
        axes.set_facecolor(palette.NO_LOCK)  # shows where there is no figure
        image = axes.imshow(cells, colours, scale, aspect="auto", origin="lower")
        bar = figure.colorbar(image, format=PercentFormatter(1) if panel.is_share else None)
        if panel.shown.kind == "time" and spread:
            bar.formatter = LogFormatter()
            bar.minorformatter = LogFormatter(minor_thresholds=(2, 0.5))
        if panel.is_share and max(cells.shape) <= most_ticks + _MORE_WRITTEN:
            for (row, column), share in np.ndenumerate(cells):
                ink, text = "black" if share > 0.6 else "white", f"{100 * share:.0f}"
                axes.text(column, row, text, ha="center", va="center", c=ink, size="small")
        axes.grid(False)
        for side, axis, most in ((axes.xaxis, x, most_ticks), (axes.yaxis, y, _MOST_TICKS)):
            _name_ticks(side, axis.values, most)
            side.set_label_text(literal(axis.name))


def _name_ticks(side: Any, values: Sequence[Any], most: int) -> None:
    labels = [literal(show(value, digits=3)) for value in values]
    stride = -(-len(values) // most)
    first = (len(values) - 1) % stride  # the last value is often the one at which lock breaks
    side.set_ticks(range(first, len(values), stride), labels[first::stride])


def _draw_curves(
    figure: Figure,
    panels: list[_Panel],
    sweep: SweepResult,
    moving: list[SweepAxis],
    most_ticks: int,
) -> None:
    """Along the bisected setting or the one with most values, a curve for each of the others."""
    longest = max(moving or sweep.axes, key=_suits_the_x_axis, default=None)
    along = sweep.brackets[0].name if sweep.brackets else longest.name if longest else ""
    values = list(dict.fromkeys(str(point.values.get(along, "")) for point in sweep.measured))
    numbers = _on_one_scale(values)
    for panel in panels:
        _lay_out(panel.axes, along, values, numbers, most_ticks)
    places = dict(zip(values, numbers or range(len(values)), strict=True))

    def label(point: SweepPoint) -> str:
        others = (axis.name for axis in moving if axis.name != along)
        return literal(", ".join(f"{name} {show(point.values[name])}" for name in others))

    labels = list(dict.fromkeys(map(label, sweep.measured)))
    in_order = sorted(sweep.measured, key=lambda point: labels.index(label(point)))
    for index, (text, points) in enumerate(groupby(in_order, label)):
        aside = 0 if numbers else _CATEGORY_WIDTH * ((index + 0.5) / len(labels) - 0.5)
        curve = {
            places[str(point.values.get(along, ""))] + aside: point_figures(point, sweep.criterion)
            for point in points
        }
        colour = palette.line_colour(index, len(labels))
        for panel in panels:
            _draw_curve(panel, dict(sorted(curve.items())), colour, text, joined=bool(numbers))
    for panel in panels:
        _finish(panel, [b.middle for b in sweep.brackets if b.middle is not None])
    if 1 < len(labels) <= _MOST_LABELS:
        handles = panels[0].axes.get_legend_handles_labels()[0]
        style.legend_below(figure, handles, figure.get_figwidth())


def _suits_the_x_axis(axis: SweepAxis) -> tuple[bool, bool, int]:
    return _is_scale(axis), bool(_on_one_scale(list(map(str, axis.values)))), len(axis.values)


def _on_one_scale(values: Sequence[str]) -> list[float]:
    """The numbers, if all values are in one unit. Others are categories, with nothing between."""
    quantities = [quantity for value in values if (quantity := split_quantity(value))]
    one_unit = len({suffix for number, suffix in quantities if number}) == 1
    return [n for n, _ in quantities] if len(quantities) == len(values) > 1 and one_unit else []


def _lay_out(
    axes: Axes, name: str, values: Sequence[str], numbers: Sequence[float], most_ticks: int
) -> None:
    if not numbers:
        _name_ticks(axes.xaxis, values, _MOST_CATEGORIES)
        if sum(len(tick.get_text()) for tick in axes.get_xticklabels()) > 5 * most_ticks:
            for tick in axes.get_xticklabels():
                tick.set(rotation=30, ha="right", rotation_mode="anchor")
        axes.set(xlim=(-0.5, len(values) - 0.5), xlabel=literal(name))
        axes.grid(False, axis="x")
        return
    _, unit = max(filter(None, map(split_quantity, values)), key=lambda pair: abs(pair[0]))
    axes.set_xlabel(literal(f"{name} ({unit})" if unit else name))
    axes.margins(x=0.04)
    if min(numbers) > 0 and np.median(numbers) < 0.2 * max(numbers):
        axes.set_xscale("log")


def _draw_curve(
    panel: _Panel, curve: dict[float, Any], colour: str, label: str, joined: bool
) -> None:
    middle, low, high = (panel.values(curve.values(), end) for end in ("", *panel.shown.band))
    x, marks = list(curve), "o-" if joined else "o"
    panel.axes.plot(x, middle, marks, color=colour, ms=3 if joined else 4.5, lw=1.3, label=label)
    if joined and len(curve) > 1:
        panel.axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
    else:
        panel.axes.vlines(x, low, high, color=colour)


def _finish(panel: _Panel, breaking_points: Sequence[float]) -> None:
    axes = panel.axes
    for place in breaking_points:
        axes.axvline(place, color=palette.MUTED, linestyle=":")
    if panel.is_share:
        axes.set_ylim(-0.03, 1.03)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    elif panel.shown.kind == "time":
        axes.set_ylim(bottom=0)
    elif any(np.isfinite(line.get_ydata()).any() for line in axes.get_lines()):
        axes.set_yscale("log")
