"""The figure of a run, or of several runs compared."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from chaoslink.errors import InputError, printable
from repeater.monitor.analysis import status_fields
from repeater.monitor.reporting import lock_panel, palette, panels, style
from repeater.monitor.reporting.excerpts import excerpts
from repeater.monitor.reporting.figure_settings import FONT_SIZE, FigureSettings
from repeater.monitor.reporting.history import History, history
from repeater.monitor.storage.reader import ColumnTable, RunRecord, read_record

Panel = Callable[[Axes, Sequence[History]], None]

FORMATS = ("png", "svg", "pdf")
_OVER_TIME: dict[str, tuple[Panel, float]] = {
    "error": (panels.misfit, 2.2),
    "lock": (lock_panel.draw, 0.3),
    "gamma": (panels.gamma, 1.8),
    "loss": (panels.loss, 1.2),
    "gain": (panels.gain, 1.4),
    "offset": (panels.offset, 1.4),
    "parameters": (panels.parameters, 1.8),
}
"""The panels that share the time axis, with their heights in inches."""
PANELS = ("signal", *_OVER_TIME)

_WIDTH, _SIGNAL_HEIGHT, _AXIS_HEIGHT = 10.0, 2.5, 0.9  # inches; the last with the legend
_LOCK_ROW_HEIGHT, _MOST_LOCK_ROWS = 0.16, 12  # inches for each node, up to so many
_TWO_EXCERPTS = 90  # letters that a figure must be wide for two excerpts side by side
_POINTS_AN_INCH = 40  # of one curve; more would merge into a band
_ALL_POINTS = 12_000  # in one panel, which keeps the SVG of a long chain small
_MOST_CHANGES = 200  # the latest are marked; more would hide the curves
_MOST_COMPARED = 7  # lines, as the palette has colours; past it each record shows its last node
_NOTABLE_GAIN = 0.005  # a gain that stays this close to 1 gets no panel
_NOTABLE_OFFSET = 0.005  # of the received signal's swing; a smaller offset gets no panel
_CHANGE: Any = {"color": palette.MUTED, "linewidth": 0.8, "linestyle": ":"}


def plot_run(record: Path | str, path: Path | str, **look: Any) -> None:
    """Draw a record into a PNG, SVG or PDF file, as its suffix says.

    The keywords are size, font_size, dpi and panels.
    """
    form = Path(path).suffix.lstrip(".").lower() or "png"
    with read_record(record) as opened:
        image = render({"": opened}, form, look=FigureSettings.parse(look))
    Path(path).write_bytes(image)


def render(
    records: dict[str, RunRecord],
    form: str,
    node: str | None = None,
    look: FigureSettings | None = None,
) -> bytes:
    """One record in full, or several by their labels. `node` leaves the other nodes out."""
    look = look or FigureSettings()
    with style.styled(look):
        return style.encoded(_draw(records, node, look), form, look.dpi or 110)


def _draw(records: dict[str, RunRecord], node: str | None, look: FigureSettings) -> Figure:
    chosen, width = look.chosen(PANELS), look.width(_WIDTH)
    histories = _histories(records, node, round(_POINTS_AN_INCH * width))
    if not histories:
        figure = Figure(figsize=(width, look.height(1.5)))
        figure.text(0.5, 0.5, "No samples were recorded.", ha="center", va="center")
        return figure
    first, *others = records.values()
    signals = {}
    if not others and (not chosen or "signal" in chosen):
        signals = excerpts(first, node := node or first.nodes[0])
    if style.letters(width) < _TWO_EXCERPTS and len(signals) > 1:
        del signals[", at the start" if ", at the start" in signals else ", at the end"]
    names = [name for name in chosen or _worth_drawing(histories) if name != "signal"]
    rows = {name: _OVER_TIME[name][1] for name in names}
    if "lock" in rows:
        rows["lock"] += _LOCK_ROW_HEIGHT * min(len(histories), _MOST_LOCK_ROWS)
    heights = [_SIGNAL_HEIGHT] * bool(signals) + [sum(rows.values()) + _AXIS_HEIGHT] * bool(rows)
    if not heights:
        raise InputError("only one record with samples kept in full has a signal; add a panel")
    height = look.height(sum(heights) * look.font_size / FONT_SIZE)
    figure = Figure(figsize=(width, height), layout="constrained")
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if signals and node:
        turn = status_fields.turn(first.statuses.get(node, {}))
        _draw_signals(parts[0], node, signals, turn, width)
    if rows:
        changes = [] if others else histories[0].changes[-_MOST_CHANGES:]
        style.legend_below(parts[-1], _draw_over_time(parts[-1], rows, histories, changes), width)
    return figure


def _draw_over_time(
    part: SubFigure, rows: dict[str, float], histories: Sequence[History], changes: list[float]
) -> list[Artist]:
    """Returns the entries of the legend."""
    ratios = list(rows.values())
    column = part.subplots(len(rows), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    entries: dict[str, Artist] = {}
    for name, axes in zip(rows, column, strict=True):
        _OVER_TIME[name][0](axes, histories)
        if name == "error" and len(histories) == 1:
            lock_panel.shade(axes, histories[0])
        if name in ("error", "lock"):
            entries |= {str(e.get_label()): e for e in axes.get_legend_handles_labels()[0]}
        for t in changes:
            axes.axvline(t, **_CHANGE)
    column[-1].set_xlabel("stream time")
    return [
        *(panels.key(histories) if set(rows) != {"lock"} else []),
        *entries.values(),
        *([Line2D([], [], label="setting changed", **_CHANGE)] if changes else []),
    ]


def _histories(records: dict[str, RunRecord], node: str | None, most: int) -> list[History]:
    crowded = (
        len(records) > 1 and sum(len(record.nodes) for record in records.values()) > _MOST_COMPARED
    )
    chosen = [
        (label, record, name)
        for label, record in records.items()
        for name in ([record.choose(node)] if node else record.nodes[-1 if crowded else 0 :])
    ]
    points = max(min(most, _ALL_POINTS // max(len(chosen), 1)), 20)
    return [
        history(record, name, f"{label}: {name}" if len(records) > 1 else name, points)
        for label, record, name in chosen
    ]


def _worth_drawing(histories: Sequence[History]) -> list[str]:
    has_something = {
        "gamma": any(np.isfinite(h.curves["gamma"]).any() for h in histories),
        "loss": any(np.nansum(h.curves["lost"]) for h in histories),
        "gain": any((np.abs(h.settled("gain") - 1) > _NOTABLE_GAIN).any() for h in histories),
        "offset": any(map(_has_offset, histories)),
        "parameters": any(h.parameters for h in histories),
    }
    return [name for name in _OVER_TIME if has_something.get(name, True)]


def _has_offset(history: History) -> bool:
    low, high = history.curves["received_min"], history.curves["received_max"]
    swing = np.fmax.reduce(high) - np.fmin.reduce(low)
    return bool((np.abs(history.settled("offset")) > _NOTABLE_OFFSET * swing).any())


def _draw_signals(
    part: SubFigure, node: str, signals: dict[str, ColumnTable], turn: float, width: float
) -> None:
    entries: dict[str, Artist] = {}
    row = part.subplots(1, len(signals), squeeze=False)[0]
    for axes, (where, samples) in zip(row, signals.items(), strict=True):
        panels.signal(axes, samples, turn)
        axes.set_title(panels.literal(f"Signal at {printable(node, 30)}{where}"))
        entries |= {str(e.get_label()): e for e in axes.get_legend_handles_labels()[0]}
    style.legend_below(part, list(entries.values()), width)
