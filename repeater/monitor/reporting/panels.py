"""The panels of a run's figure. Each draws on the axes that it is given."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from chaoslink.stream.protocol.telemetry import LockState
from repeater.monitor.reporting import palette, signal_view
from repeater.monitor.reporting.decimation import FLOOR, cut_at_wraps, decimate, drawable, spans
from repeater.monitor.reporting.history import History
from repeater.monitor.storage.reader import ColumnTable

_MOST_NAMED = 12  # lines in a legend; more do not fit under the figure
_LOSS_POINTS = 120  # in the curve of loss, at most
_LOSS_SAMPLES = 500  # in one of them, at least: fifty frames, for a share that is steady
_MOST_SHADED = 3  # lines that each get a band; more bands hide each other
_SIGNAL_POINTS = 3000  # in one curve of an excerpt: a few for each pixel
_DASHES = ("-", "--", ":", "-.")  # tell the parameters of one node apart


def literal(text: str) -> str:
    """Matplotlib would read text between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def signal(axes: Axes, samples: ColumnTable, turn: float = 0.0) -> None:
    t = samples["t"]
    lost = np.isnan(samples["received"])
    scale = signal_view.link_to_undo(samples["estimate"], samples["gain"], samples["offset"])
    received = signal_view.undone(samples["received"], scale)
    samples = samples | {"received": received}
    with np.errstate(invalid="ignore"):
        unspoilt = (lost | (samples["received"] == samples["true"])).all()
    for label, flags, colour in (
        ("lost", lost, palette.GAP),
        ("holdover", samples["state"] == LockState.HOLDOVER, palette.HOLDOVER),
        ("no lock", samples["state"] == LockState.SEARCHING, palette.NO_LOCK),
    ):
        starts, ends = spans(t, flags)
        if len(starts):
            height, alpha = {"lost": (0.035, 0.9), "holdover": (1, 0.22), "no lock": (1, 0.45)}[
                label
            ]
            axes.broken_barh(
                list(zip(starts, ends - starts, strict=True)), (0, height), label=label,
                transform=axes.get_xaxis_transform(), color=colour, alpha=alpha, linewidth=0,
            )  # fmt: skip
    for name, colour, width in (
        ("true", palette.TRUE, 3.2),
        ("received", palette.RECEIVED, 1.0 if np.isfinite(samples["true"]).any() else 2.6),
        ("estimate", palette.ESTIMATE, 1.1),
    ):
        if np.isfinite(samples[name]).any() and not (name == "received" and unspoilt):
            points = cut_at_wraps(*decimate(t, samples[name], _SIGNAL_POINTS), turn)
            axes.plot(*points, color=colour, lw=width, label=name)
    if scale:
        axes.text(
            0.99, 0.98, signal_view.RESCALED, transform=axes.transAxes, ha="right", va="top",
            size="small", color=palette.MUTED, bbox={"color": "white", "alpha": 0.85, "pad": 1.5},
        )  # fmt: skip
    axes.set_ymargin(0.08)
    if np.isfinite(samples["sigma"]).any():
        axes.set_ylim(axes.get_ylim())  # before lock the band is wider than the signal
        axes.fill_between(
            *signal_view.band(t, samples["estimate"], samples["sigma"], _SIGNAL_POINTS // 4),
            color=palette.ESTIMATE, alpha=0.18, linewidth=0, label=f"± {signal_view.BAND} sigma",
        )  # fmt: skip
    # Neither a spike nor an estimate that runs away may flatten the signal.
    known = drawable(np.concatenate((samples["true"], signal_view.usual_range(received))))
    if np.isfinite(known).any() and (swing := np.nanmax(known) - np.nanmin(known)) > 0:
        low, high = axes.get_ylim()
        room = swing * (0.5 if np.isfinite(samples["true"]).any() else 1000)
        axes.set_ylim(max(low, np.nanmin(known) - room), min(high, np.nanmax(known) + room))


def misfit(axes: Axes, histories: Sequence[History]) -> None:
    measures = sorted({history.measure for history in histories})
    axes.set_yscale("log")
    drawn = with_bars = False
    for history, colour in _coloured(histories):
        t = history.curves["t"]
        mean, peak = (
            np.maximum(drawable(history.curves[history.measure + part]), FLOOR)
            for part in ("", "_max")
        )
        if not np.isfinite(mean).any():
            continue
        axes.plot(t, mean, color=colour, lw=1.2)
        if len(histories) <= _MOST_SHADED:
            axes.fill_between(t, mean, peak, color=colour, alpha=0.2, linewidth=0)
            bar = np.maximum(drawable(history.curves["error_bar"]), FLOOR)
            axes.plot(t, bar, color=colour, lw=0.9, linestyle=(0, (4, 2)))
            with_bars |= bool(np.isfinite(bar).any())
        drawn = True
    _wire(axes, histories)
    if not drawn:
        axes.set_ylim(1e-3, 1)
    title = " and ".join(measures).capitalize()
    title += " (no true signal)" if measures == ["residual"] else ""
    title += ": mean, shaded up to the peak" if len(histories) <= _MOST_SHADED else ""
    axes.set_title(title + "; dashed, the node's own error bar" * with_bars)


def _wire(axes: Axes, histories: Sequence[History]) -> None:
    """Of the first link, unless the nodes that are compared had different ones."""
    first, *others = (h for h in histories if h.first_hop or h is histories[0])
    errors = drawable(first.curves["wire_error"])
    alike = all(np.array_equal(errors, drawable(h.curves["wire_error"]), True) for h in others)
    if alike and (errors > 0).any():
        label = "plain wire" if first.first_hop else "as received"
        errors = np.where(errors > 0, errors, np.nan)
        axes.plot(first.curves["t"], errors, color=palette.RECEIVED, lw=0.9, zorder=1, label=label)


def gamma(axes: Axes, histories: Sequence[History]) -> None:
    _lines(axes, histories, "gamma")
    if len(histories) <= _MOST_SHADED:
        for history, colour in _coloured(histories):
            low, high = (drawable(history.curves[f"gamma_{end}"]) for end in ("min", "max"))
            axes.fill_between(history.curves["t"], low, high, color=colour, alpha=0.2, linewidth=0)
    # Models that differ have no range in common to shade.
    ranges = [history.stable for history in histories if np.isfinite(history.curves["gamma"]).any()]
    stable = ranges[0] if ranges and all(own == ranges[0] for own in ranges) else []
    bottom, top = axes.get_ylim()
    edges = [edge for edge in (stable[0] if stable else ()) if np.isfinite(edge)]
    bottom, top = min([bottom, *edges]), max([top, *(1.12 * edge for edge in edges)])
    for start, end in stable:
        if start < top and end > bottom:
            span = max(start, bottom), min(end, top)
            axes.axhspan(*span, color=palette.STABLE, alpha=0.13, linewidth=0, zorder=0)
    axes.set_ylim(bottom, top)
    axes.set_title("Coupling γ" + (", over its stable range" if stable else ""))


def loss(axes: Axes, histories: Sequence[History]) -> None:
    for history, colour in _coloured(histories):
        # Losses come a frame at a time, so a share needs wider bins than the other curves.
        t, lost, samples = (history.curves[name] for name in ("t", "lost", "samples"))
        breaks = np.flatnonzero(np.isnan(t))
        step = len(t) // int(np.clip(np.nansum(samples) // _LOSS_SAMPLES, 10, _LOSS_POINTS)) + 1
        starts = np.unique(np.r_[: len(t) : step, breaks, breaks[:-1] + 1])
        weights = np.add.reduceat(samples, starts)
        middles, shares = (np.add.reduceat(y, starts) / weights for y in (t * samples, lost))
        axes.plot(middles, shares, color=colour, lw=1.3)
    axes.set_ylim(-0.04, 1.04)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title("Samples lost")


def gain(axes: Axes, histories: Sequence[History]) -> None:
    _link_lines(axes, histories, "gain")
    axes.set_title("Gain of the link, as the receiver tracks it")


def offset(axes: Axes, histories: Sequence[History]) -> None:
    _link_lines(axes, histories, "offset")
    axes.set_title("Offset of the link, as the receiver tracks it")


def parameters(axes: Axes, histories: Sequence[History]) -> None:
    for history, colour in _coloured(histories):
        for dashes, (name, (t, values)) in zip(cycle(_DASHES), history.parameters.items()):
            last = drawable(values)[-1]
            scale = last if np.isfinite(last) and last else 1.0
            label = f"{history.label}: " * (len(histories) > 1) + f"{name} = {last:.5g}"
            relative = drawable(values) / scale
            axes.plot(t, relative, color=colour, lw=1.2, linestyle=dashes, label=literal(label))
    axes.set_title("Identified parameters, each divided by its last value")
    if lines := axes.get_lines()[:_MOST_NAMED]:
        labels = [str(line.get_label()) for line in lines]
        axes.legend(lines, labels, ncols=-(-len(lines) // 3), frameon=True, edgecolor="none")


def key(histories: Sequence[History]) -> list[Line2D]:
    """The legend's entry for each node. Of a long chain, only the first and the last."""
    mixed = len({history.measure for history in histories}) > 1
    lines = [
        Line2D([], [], color=colour, label=literal(h.label + f" ({h.measure})" * mixed))
        for h, colour in _coloured(histories)
    ]
    return lines if len(lines) <= _MOST_NAMED else [lines[0], lines[-1]]


def _lines(axes: Axes, histories: Sequence[History], column: str) -> None:
    for history, colour in _coloured(histories):
        axes.plot(history.curves["t"], drawable(history.curves[column]), color=colour, lw=1.3)


def _link_lines(axes: Axes, histories: Sequence[History], column: str) -> None:
    """The guesses of a search are drawn, but do not stretch the axis."""
    for history, colour in _coloured(histories):
        axes.plot(history.curves["t"], history.settled(column), color=colour, lw=1.3)
    axes.set_ylim(axes.get_ylim())
    for history, colour in _coloured(histories):
        values = drawable(history.curves[column])
        axes.plot(history.curves["t"], values, color=colour, lw=0.6, alpha=0.5)


def _coloured(histories: Sequence[History]) -> list[tuple[History, str]]:
    return [(h, palette.line_colour(i, len(histories))) for i, h in enumerate(histories)]
