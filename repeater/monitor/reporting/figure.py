"""The figure of a run, or of several runs compared."""

import io
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from chaoslink.errors import printable
from repeater.monitor.analysis import status_fields
from repeater.monitor.reporting import palette, panels
from repeater.monitor.reporting.decimation import period
from repeater.monitor.reporting.history import History, excerpt, history
from repeater.monitor.storage.reader import ColumnTable, Record, read_record

FORMATS = ("png", "svg", "pdf")
_POINTS = 640  # in one curve: about one for every two pixels
_ALL_POINTS = 12_000  # in one panel, which keeps the SVG of a long chain small
_EXCERPT = 100_000  # samples read to find a stretch to show; enough for the slowest signal
_OSCILLATIONS = 9  # in an excerpt: as many as half the figure's width shows clearly
_MOST_CHANGES = 200  # the latest are marked; more would hide the curves
_MOST_COMPARED = 7  # lines, as the palette has colours; past it each record shows its last node
_NOTABLE_GAIN = 0.005  # a gain that stays this close to 1 gets no panel
_NOTABLE_OFFSET = 0.005  # of the received signal's swing; a smaller offset gets no panel
STYLE: Any = {
    "font.size": 9.5, "text.color": palette.INK, "text.usetex": False,
    "axes.edgecolor": palette.TRUE, "axes.labelcolor": palette.MUTED, "axes.xmargin": 0,
    "axes.spines.top": False, "axes.spines.right": False, "axes.axisbelow": True,
    "axes.titlelocation": "left", "axes.titlesize": 10.5,
    "axes.grid": True, "grid.color": palette.GRID,
    "xtick.color": palette.MUTED, "ytick.color": palette.MUTED,
    "legend.frameon": False, "legend.fontsize": 9, "svg.hashsalt": "repeater",
    "figure.constrained_layout.w_pad": 0.12, "figure.constrained_layout.h_pad": 0.07,
}  # fmt: skip
_CHANGE: Any = {"color": palette.MUTED, "linewidth": 0.8, "linestyle": ":"}

Panel = Callable[[Axes, Sequence[History]], None]


def plot_run(record: Path | str, path: Path | str) -> None:
    """Draw a record into a PNG, SVG or PDF file, as its suffix says."""
    with read_record(record) as opened:
        image = render({"": opened}, Path(path).suffix.lstrip(".").lower() or "png")
    Path(path).write_bytes(image)


def render(records: dict[str, Record], form: str, node: str | None = None) -> bytes:
    """One record in full, or several by their labels. `node` leaves the other nodes out."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        image = io.BytesIO()
        _draw(records, node).savefig(image, format=form, dpi=110)
    return image.getvalue()


def _draw(records: dict[str, Record], node: str | None) -> Figure:
    first = next(iter(records.values()))
    histories = _histories(records, node)
    if not histories:
        figure = Figure(figsize=(10, 1.5))
        figure.text(0.5, 0.5, "No samples were recorded.", ha="center", va="center")
        return figure
    excerpts = _excerpts(first, first.choose(node)) if len(records) == 1 else {}
    rows = _rows(histories)
    heights = [2.5] * bool(excerpts) + [sum(rows.values()) + 0.4]
    figure = Figure(figsize=(10, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if excerpts:
        chosen = first.choose(node)
        turn = status_fields.turn(first.statuses.get(chosen, {}))
        _draw_signals(parts[0], chosen, excerpts, turn)
    ratios = list(rows.values())
    column = parts[-1].subplots(len(rows), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    changes = histories[0].changes[-_MOST_CHANGES:] if len(records) == 1 else []
    for panel, axes in zip(rows, column, strict=True):
        panel(axes, histories)
        for t in changes:
            axes.axvline(t, **_CHANGE)
    column[-1].set_xlabel("stream time")
    lines = panels.key(histories) if len(histories) > 1 else []
    lines += [Line2D([], [], label="setting changed", **_CHANGE)] if changes else []
    if lines:
        labels = [str(line.get_label()) for line in lines]
        columns = max(1, min(6, 90 // (max(map(len, labels)) + 4)))
        parts[-1].legend(lines, labels, loc="outside lower center", ncols=columns)
    return figure


def _histories(records: dict[str, Record], node: str | None) -> list[History]:
    crowded = (
        len(records) > 1 and sum(len(record.nodes) for record in records.values()) > _MOST_COMPARED
    )
    chosen = [
        (label, record, name)
        for label, record in records.items()
        for name in ([record.choose(node)] if node else record.nodes[-1 if crowded else 0 :])
    ]
    points = max(min(_POINTS, _ALL_POINTS // max(len(chosen), 1)), 20)
    return [
        history(record, name, f"{label}: {name}" if len(records) > 1 else name, points)
        for label, record, name in chosen
    ]


def _rows(histories: Sequence[History]) -> dict[Panel, float]:
    """The panels that have something to show, and their heights in inches."""
    rows: dict[Panel, float] = {panels.misfit: 2.2}
    if any(np.isfinite(h.curves["gamma"]).any() for h in histories):
        rows[panels.gamma] = 1.8
    if any(np.nansum(h.curves["lost"]) for h in histories):
        rows[panels.loss] = 1.2
    if any((np.abs(h.settled("gain") - 1) > _NOTABLE_GAIN).any() for h in histories):
        rows[panels.gain] = 1.4
    if any(_has_offset(history) for history in histories):
        rows[panels.offset] = 1.4
    if any(h.parameters for h in histories):
        rows[panels.parameters] = 1.8
    return rows


def _has_offset(history: History) -> bool:
    low, high = history.curves["received_min"], history.curves["received_max"]
    swing = np.fmax.reduce(high) - np.fmin.reduce(low)
    return bool((np.abs(history.settled("offset")) > _NOTABLE_OFFSET * swing).any())


def _excerpts(record: Record, node: str) -> dict[str, ColumnTable]:
    """A few oscillations from the start, if it is still kept, and from the end."""
    end = excerpt(record, node, _EXCERPT, last=True)
    if end is None:
        return {}
    reference = end["true"] if np.isfinite(end["true"]).any() else end["estimate"]
    count = max(round(_OSCILLATIONS * period(reference)), 50)
    kept = record.count(node, kept=True)
    if kept <= min(2 * count, len(reference)):
        return {"": end}
    excerpts = {", at the end": {name: column[-count:] for name, column in end.items()}}
    if kept < record.count(node, kept=False):
        return excerpts
    return {", at the start": excerpt(record, node, count, last=False) or end} | excerpts


def _draw_signals(
    part: SubFigure, node: str, excerpts: dict[str, ColumnTable], turn: float
) -> None:
    entries: dict[str, Any] = {}
    row = part.subplots(1, len(excerpts), squeeze=False)[0]
    for axes, (where, samples) in zip(row, excerpts.items(), strict=True):
        panels.signal(axes, samples, turn)
        axes.set_title(panels.literal(f"Signal at {printable(node, 30)}{where}"))
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    part.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=6)
