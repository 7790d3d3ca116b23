"""What a browser gets for one picture: decimated curves, and the state of the chain as JSON."""

import json
from typing import Any, NamedTuple

import numpy as np

from chaoslink.arrays import Flags, Floats
from chaoslink.moves import renamed
from chaoslink.stream.protocol.telemetry import LockState
from repeater.monitor.analysis import status_fields
from repeater.monitor.analysis.snapshots import NodeView
from repeater.monitor.dashboard.cards import card
from repeater.monitor.dashboard.recent import RecentRun, RecentSamples
from repeater.monitor.reporting import palette, signal_view
from repeater.monitor.reporting.decimation import FLOOR, cut_at_wraps, decimate, drawable, spans
from repeater.monitor.reporting.signal_view import LinkScale

_SIGNAL_POINTS = 1200  # in one curve: about one a pixel
_ALL_POINTS = 6000  # in the curves of all receivers, which a browser still draws smoothly
_ORBIT_POINTS = 1500  # about thirty oscillations; more would fill the attractor in
_ORBIT_STEPS = 48  # points in one oscillation, enough for it to look round

JsonObject = dict[str, Any]
Limits = tuple[float, float]


class PageUpdate(NamedTuple):
    sources: dict[str, JsonObject]
    ranges: dict[str, Limits]
    state: JsonObject

    def packed(self) -> tuple[str, Floats]:
        """As JSON, in which each array is a stretch of one long array that goes with it."""
        arrays: list[Floats] = [np.empty(0)]
        used = 0

        def stretch(array: Floats) -> dict[str, Limits]:
            nonlocal used
            arrays.append(array)
            used += len(array)
            return {"stretch": (used - len(array), used)}

        return json.dumps(self._asdict(), allow_nan=False, default=stretch), np.concatenate(arrays)


@renamed(board="recent")
def page_update(recent: RecentRun, wanted: str) -> PageUpdate:
    """`wanted` names the node to show in detail; by default it is the last in the chain."""
    traced = [node for node in recent.nodes if node.name in recent.tracks]
    chosen = next((node for node in traced if node.name == wanted), traced[-1] if traced else None)
    colours = {node.name: palette.line_colour(i, len(traced)) for i, node in enumerate(traced)}
    state: JsonObject = {
        "nodes": [card(node) | {"colour": colours.get(node.name)} for node in recent.nodes],
        "events": [[n, event.t, event.node, event.kind, event.text] for n, event in recent.events],
        "t": recent.t,
        "speed": status_fields.finite(recent.speed),
    }
    sources: dict[str, JsonObject] = {}
    ranges: dict[str, Limits] = {}
    if chosen:
        track = recent.tracks[chosen.name]
        stable = status_fields.stable_ranges(chosen.status)
        trace = track.samples[0]
        scale = signal_view.link_to_undo(trace.estimate, trace.gain, trace.offset)
        sources = _signals(track, chosen, scale) | _histories(recent, traced, chosen, colours)
        ranges = _ranges(sources, track, scale, stable)
        low, high = ranges["gamma"]
        bands = [(max(a, low), min(b, high)) for a, b in stable if a < high and b > low]
        sources["stable"] = {"bottom": [a for a, _ in bands], "top": [b for _, b in bands]}
        spread = _spread(track)
        state |= {"chosen": chosen.name, "stable": bands, "spread": status_fields.finite(spread)}
        state["received"] = signal_view.RESCALED if scale else "received"
    return PageUpdate(sources, ranges, state)


def _signals(
    track: RecentSamples, node: NodeView, scale: LinkScale | None
) -> dict[str, JsonObject]:
    trace, true = track.in_view(node)
    t = trace.t + trace.dt * np.arange(len(trace.state))

    def curve(y: Floats | None) -> JsonObject:
        x, y = (t[:0], t[:0]) if y is None else decimate(t, y, _SIGNAL_POINTS, trace.seq)
        return dict(zip("xy", cut_at_wraps(x, y, status_fields.turn(node.status)), strict=True))

    def marks(flags: Flags) -> JsonObject:
        return dict(zip(("left", "right"), spans(t, flags), strict=True))

    # The receiver publishes one signal, so its attractor is drawn against its own past.
    estimate, lag = drawable(track.samples[0].estimate), max(round(track.period / 4), 1)
    step = max(round(track.period / _ORBIT_STEPS), 1)
    now = np.arange(lag + -(track.samples[0].seq + lag) % step, len(estimate), step)
    now = now[-_ORBIT_POINTS:]
    x, y = estimate[now], estimate[now - lag]
    return {
        "true": curve(true),
        "received": curve(signal_view.undone(trace.received, scale)),
        "band": _outline(*signal_view.band(t, trace.estimate, trace.sigma, _SIGNAL_POINTS // 2)),
        "estimate": curve(trace.estimate),
        "lost": marks(np.isnan(trace.received)),
        "holdover": marks(trace.state == LockState.HOLDOVER),
        "orbit": {"x": x, "y": y},
        "head": {"x": x[-1:], "y": y[-1:]},
    }


def _histories(
    recent: RecentRun, traced: list[NodeView], chosen: NodeView, colours: dict[str, str]
) -> dict[str, JsonObject]:
    points = max(_ALL_POINTS // len(traced), 8)
    lines: dict[str, list[tuple[Floats, Floats]]] = {"misfit": [], "gamma": []}
    for node in traced:
        curves = recent.tracks[node.name].curves
        mean = np.maximum(curves[node.figures["measure"]], FLOOR)
        lines["misfit"].append(decimate(curves["t"], mean, points))
        lines["gamma"].append(decimate(curves["t"], curves["gamma"], points))
    sources: dict[str, JsonObject] = {
        name: {"xs": [x for x, _ in xy], "ys": [y for _, y in xy], "colour": [*colours.values()]}
        for name, xy in lines.items()
    }
    curves, measure = recent.tracks[chosen.name].curves, chosen.figures["measure"]
    mean, peak = (np.maximum(curves[measure + part], FLOOR) for part in ("", "_max"))
    for name, low, high in (
        ("peak", mean, peak),
        ("swing", curves["gamma_min"], curves["gamma_max"]),
    ):
        x, y = _outline(curves["t"], drawable(low), drawable(high)).values()
        sources[name] = {"xs": [x], "ys": [y], "colour": [colours[chosen.name]]}
    x, y = decimate(curves["t"], np.maximum(curves["error_bar"], FLOOR), points)
    return sources | {"error_bar": {"x": x, "y": y}}


def _outline(t: Floats, low: Floats, high: Floats) -> dict[str, Floats]:
    """A band as one polygon, over the times at which it is known."""
    known = np.isfinite(low + high)
    return {"x": np.r_[t[known], t[known][::-1]], "y": np.r_[low[known], high[known][::-1]]}


def _ranges(
    sources: dict[str, JsonObject],
    track: RecentSamples,
    scale: LinkScale | None,
    stable: list[Limits],
) -> dict[str, Limits]:
    """Limits in round steps, since an axis that moves with every picture cannot be read."""
    trace, true = track.samples
    received = signal_view.usual_range(signal_view.undone(trace.received, scale))
    low, high = _extent([received, trace.estimate if true is None else true], (-1.0, 1.0))
    signal = _rounded(low - 0.08 * (high - low), high + 0.02 * (high - low))
    low, high = _extent(
        [*sources["misfit"]["ys"], *sources["peak"]["ys"], sources["error_bar"]["y"]], (0.01, 1.0)
    )
    misfit = 10 ** np.floor(np.log10(low)) / 2, 10 ** np.ceil(np.log10(max(high, 10 * low)))
    edges = np.array([0.0, *(stable[0] if stable else ())])
    low, high = _extent([*sources["gamma"]["ys"], *sources["swing"]["ys"], edges], (0.0, 1.0))
    shown = [sources[name]["x"] for name in ("true", "received", "estimate")]
    return {
        "now": _extent(shown, (0.0, 1.0)),
        "past": _extent([track.curves["t"]], (0.0, 1.0)),
        "signal": signal,
        "misfit": (float(misfit[0]), float(misfit[1])),
        "gamma": _rounded(low - 0.01 * (high - low), high + 0.05 * (high - low)),
    }


def _extent(arrays: list[Floats], default: Limits) -> Limits:
    values = drawable(np.concatenate(arrays))
    if np.isnan(values).all():
        return default
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    return (low, high) if high > low else (low, low + (abs(low) or 1.0))


def _rounded(low: float, high: float) -> Limits:
    step = 10 ** np.floor(np.log10(high - low)) / 4
    return float(np.floor(low / step) * step), float(np.ceil(high / step) * step)


def _spread(track: RecentSamples) -> float | None:
    trace, true = track.samples
    values = drawable(trace.estimate if true is None else true)
    values = values[np.isfinite(values)]
    return float(values.std()) if len(values) else None
