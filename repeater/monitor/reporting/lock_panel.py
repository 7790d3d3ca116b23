"""When each node had lock, as a row of bars over time."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from chaoslink.errors import printable
from repeater.monitor.reporting import palette
from repeater.monitor.reporting.history import History, Stretches
from repeater.monitor.reporting.panels import literal

_MOST_NAMED = 12  # rows; of more, only the first and the last have room for a name
_LONGEST_NAME = 24  # characters


def draw(axes: Axes, histories: Sequence[History]) -> None:
    for row, history in enumerate(histories):
        colour = palette.line_colour(row, len(histories))
        axes.plot(history.span, (row, row), color=colour, lw=1.3, solid_capstyle="butt", zorder=1)
        for label, stretches, fill in (
            ("holdover", history.in_holdover, palette.HOLDOVER),
            ("no lock", history.without_lock, palette.NO_LOCK),
        ):
            if stretches:  # an edge keeps the briefest visible
                bars = _bars(stretches)
                axes.broken_barh(bars, (row - 0.38, 0.76), color=fill, lw=0.4, label=label)
    named = range(len(histories)) if len(histories) <= _MOST_NAMED else (0, len(histories) - 1)
    names = [literal(printable(histories[row].label, _LONGEST_NAME)) for row in named]
    axes.set_yticks(named, names)
    axes.yaxis.set_visible(len(histories) > 1)
    axes.set_ylim(len(histories) - 0.4, -0.6)
    axes.grid(False, axis="y")
    axes.set_title("Lock")


def shade(axes: Axes, history: History) -> None:
    """Mark the stretches without lock behind another panel's curves."""
    if history.without_lock:
        axes.broken_barh(
            _bars(history.without_lock), (0, 1), transform=axes.get_xaxis_transform(),
            color=palette.NO_LOCK, alpha=0.45, lw=0, zorder=0, label="no lock",
        )  # fmt: skip


def _bars(stretches: Stretches) -> Stretches:
    return [(start, end - start) for start, end in stretches]
