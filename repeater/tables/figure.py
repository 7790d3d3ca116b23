"""The figure of a filled table: the channels with the most fills, whole and in close-up."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from chaoslink.arrays import Floats, stretches
from chaoslink.errors import printable
from repeater.lab.drawing import canvas
from repeater.monitor.reporting import palette, style
from repeater.monitor.reporting.decimation import decimate, drawable
from repeater.tables.columns import OutputTable

_MOST_PANELS = 8  # channels
_CLOSE_ROWS = 80  # at least, around a gap
_MOST_POINTS = 3000  # in a line
_LONG_GAP = 0.9  # the quantile of the gaps' lengths that is shown in close-up
_WIDTH = 11  # inches
_LATEST_DATE = 4e10  # Unix time, within the years that Matplotlib can draw


def draw(output: OutputTable, path: Path) -> None:
    shown, count = _chosen(output)
    times, label = _times(output)
    is_long = any(
        np.count_nonzero(output.series == series) > 2 * _CLOSE_ROWS for series, _ in shown
    )
    with canvas(path, _WIDTH, 1.0 + 1.7 * len(shown)) as figure:
        panels = figure.subplots(len(shown), 1 + is_long, squeeze=False)
        for (whole, *close), (series, channel) in zip(panels, shown, strict=True):
            rows = np.flatnonzero(output.series == series)
            signal = times[rows], output.values[rows, channel], output.sigma[rows, channel]
            names = output.table.series[series].name, output.channel_names[channel]
            title = printable(": ".join(filter(None, names)), 60).replace("$", r"\$")
            _panel(whole, *signal, f"{title}, {np.count_nonzero(signal[2] > 0):,} filled")
            for axes in close:
                part = _around_a_gap(signal[2])
                _panel(axes, signal[0][part], signal[1][part], signal[2][part], "close-up")
        for axes in panels.flat if label == "date" else ():
            _show_dates(axes)
        for axes in panels[-1] if label != "date" else ():
            axes.set_xlabel(label)
        if count > len(shown):
            figure.suptitle(f"The {len(shown)} of {count:,} channels with the most fills")
        style.legend_below(figure, panels[0, 0].get_legend_handles_labels()[0], _WIDTH)


def _chosen(output: OutputTable) -> tuple[list[tuple[int, int]], int]:
    """Each as a series and a channel; and how many have readings."""
    shape = len(output.table.series), output.sigma.shape[1]
    fills, readings = (
        np.column_stack([np.bincount(output.series, own, shape[0]) for own in flags.T]).ravel()
        for flags in (output.sigma > 0, output.sigma >= 0)
    )
    usable = np.flatnonzero(readings)
    most = np.sort(usable[np.argsort(-fills[usable], kind="stable")][:_MOST_PANELS])
    return [divmod(int(place), shape[1]) for place in most], len(usable)


def _times(output: OutputTable) -> tuple[Floats, str]:
    """Dates are in days, as Matplotlib has them."""
    if not output.table.axes:
        return output.marks, "row"
    axis = output.table.axes[0]
    if axis.is_absolute:
        seconds = (axis.column.origin or 0) + output.marks * (axis.seconds or 1)
        if np.abs(seconds).max() < _LATEST_DATE:
            return seconds / 86400, "date"
    name = printable(axis.column.name, 60).replace("$", r"\$")
    return output.marks, "seconds" if axis.column.stamped else name


def _show_dates(axes: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def _around_a_gap(sigma: Floats) -> slice:
    starts, ends = stretches(sigma > 0)
    if not len(starts):
        return slice(_CLOSE_ROWS)
    gap = np.argsort(ends - starts, kind="stable")[int(_LONG_GAP * len(starts))]
    margin = max(_CLOSE_ROWS // 2, ends[gap] - starts[gap])
    return slice(max(starts[gap] - margin, 0), ends[gap] + margin)


def _panel(axes: Axes, times: Floats, values: Floats, sigma: Floats, title: str) -> None:
    is_filled = sigma > 0
    is_bridge = np.convolve(is_filled, np.ones(3))[1:-1] > 0  # a fill, or a reading beside one
    is_sparse = len(times) <= 2 * _CLOSE_ROWS
    dots: dict[str, Any] = {"marker": "." if is_sparse else "", "ms": 3, "lw": 0.8}
    readings, bridges = np.where(is_filled, np.nan, values), np.where(is_bridge, values, np.nan)
    axes.plot(*_line(times, readings), color=palette.MUTED, label="readings", zorder=3, **dots)
    axes.plot(*_line(times, bridges), color=palette.GAP, label="filled", **dots)
    starts = np.arange(0, len(times), 1 + len(times) // _MOST_POINTS)
    low = np.fmin.reduceat(drawable(bridges - 2 * sigma), starts)
    high = np.fmax.reduceat(drawable(bridges + 2 * sigma), starts)
    axes.fill_between(
        times[starts], low, high, color=palette.GAP, alpha=0.2, lw=0, label="±2 sigma"
    )
    axes.set_title(title)


def _line(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """It breaks where missing rows were not added."""
    steps = np.diff(times)
    usual = np.quantile(steps, _LONG_GAP) if len(steps) else 0
    breaks = 1 + np.flatnonzero(steps > 1.75 * usual) if usual else np.empty(0, np.int64)
    times, values = np.insert(times, breaks, times[breaks]), np.insert(values, breaks, np.nan)
    return decimate(times, values, _MOST_POINTS)
