"""What a browser gets for one picture: decimated curves, and the state of the chain as JSON."""

import json
from typing import Any, NamedTuple

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers, stretches
from chaoslink.stream.protocol.telemetry import LockState
from repeater.monitor.analysis import status_fields
from repeater.monitor.analysis.bins import Columns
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


def page_update(recent: RecentRun, wanted: str) -> PageUpdate:
    """`wanted` names the node to show in detail; by default it is the last in the chain."""
    traced = [node for node in recent.nodes if node.name in recent.tracks]
    chosen = next((node for node in traced if node.name == wanted), traced[-1] if traced else None)
    colours = {node.name: palette.line_colour(i, len(traced)) for i, node in enumerate(traced)}
    state: JsonObject = {
        "nodes": [card(node) | {"colour": colours.get(node.name)} for node in recent.nodes],
        "events": [[n, e.t, e.node, e.kind, e.text] for n, e in recent.events_in_order],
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
        sources |= _shadings(track, chosen)
        ranges = _ranges(sources, track, scale, stable)
        # A wire without noise is perfect between gaps. That is drawn at the foot of the axis.
        sources["wire"]["y"] = np.maximum(sources["wire"]["y"], ranges["misfit"][0])
        if chosen.idle is not None:
            ranges["now"] = track.now - track.samples_in_view * trace.dt, track.now
        low, high = ranges["gamma"]
        bands = [(max(a, low), min(b, high)) for a, b in stable if a < high and b > low]
        sources["stable"] = {"bottom": [a for a, _ in bands], "top": [b for _, b in bands]}
        spread = _spread(track)
        state |= {"chosen": chosen.name, "stable": bands, "spread": status_fields.finite(spread)}
        state["period"] = status_fields.finite(track.period * trace.dt)
        state["measure"] = track.measure
        state["drawn"] = {
            "gamma": any(_has_values(other.curves["gamma"]) for other in recent.tracks.values()),
            "sigma": _has_values(track.curves["sigma"]),
            "wire_error": track.measure == "error",
        }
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
    head = slice(-1, None) if node.idle is None else slice(0)
    return {
        "true": curve(true),
        "received": curve(signal_view.undone(trace.received, scale)),
        "band": _outline(*signal_view.band(t, trace.estimate, trace.sigma, _SIGNAL_POINTS // 2)),
        "estimate": curve(trace.estimate),
        "lost": marks(np.isnan(trace.received)),
        "holdover": marks(trace.state == LockState.HOLDOVER),
        "searching": marks((trace.state == LockState.SEARCHING) & (t <= track.curves["t"][-1])),
        "orbit": {"x": x, "y": y},
        "head": {"x": x[head], "y": y[head]},
    }


def _histories(
    recent: RecentRun, traced: list[NodeView], chosen: NodeView, colours: dict[str, str]
) -> dict[str, JsonObject]:
    points = max(_ALL_POINTS // len(traced), 8)
    lines: dict[str, list[tuple[Floats, Floats]]] = {"misfit": [], "gamma": []}
    run, measure = recent.tracks[chosen.name].samples[0].run, recent.tracks[chosen.name].measure
    for node in traced:
        track = recent.tracks[node.name]
        curves = _broken_at_holes(track)
        shown = slice(None if track.samples[0].run == run else 0)  # each run has its own times
        t, mean = curves["t"][shown], np.maximum(curves[measure][shown], FLOOR)
        lines["misfit"].append(decimate(t, mean, points))
        lines["gamma"].append(decimate(t, curves["gamma"][shown], points))
    sources: dict[str, JsonObject] = {
        name: {"xs": [x for x, _ in xy], "ys": [y for _, y in xy], "colour": [*colours.values()]}
        for name, xy in lines.items()
    }
    curves = _broken_at_holes(recent.tracks[chosen.name])
    mean, peak = (np.maximum(curves[measure + part], FLOOR) for part in ("", "_max"))
    for name, low, high in (
        ("peak", mean, peak),
        ("swing", curves["gamma_min"], curves["gamma_max"]),
    ):
        x, y = _outline(curves["t"], drawable(low), drawable(high)).values()
        sources[name] = {"xs": [x], "ys": [y], "colour": [colours[chosen.name]]}
    wire = np.where(measure == "error", curves["wire_error"], np.nan)
    for name, values in (("error_bar", np.maximum(curves["error_bar"], FLOOR)), ("wire", wire)):
        sources[name] = dict(zip("xy", decimate(curves["t"], values, points), strict=True))
    return sources


def _has_values(curve: Floats) -> bool:
    return bool(np.isfinite(curve).any())


def _bin_starts(track: RecentSamples) -> Floats:
    """The time of the sample before each bin."""
    return track.curves["t"] - track.curves["samples"] * track.samples[0].dt


def _holes(track: RecentSamples) -> Integers:
    """The bins that follow samples which the node never reported, as while it was dead."""
    missed = _bin_starts(track)[1:] - track.curves["t"][:-1]
    return 1 + np.flatnonzero(missed > track.samples[0].dt / 2)


def _broken_at_holes(track: RecentSamples) -> Columns:
    """The node's curves with NaN in each hole, so that no line is drawn across it."""
    holes, t = _holes(track), track.curves["t"]
    broken = {name: np.insert(column, holes, np.nan) for name, column in track.curves.items()}
    return broken | {"t": np.insert(t, holes, t[holes])}


def _shadings(track: RecentSamples, node: NodeView) -> dict[str, JsonObject]:
    """The stretches of the last minute for which the node had no lock, or reported nothing."""
    curves, starts, holes = track.curves, _bin_starts(track), _holes(track)
    t = curves["t"]
    left, right = t[holes - 1], starts[holes]
    if node.idle is not None:
        left, right = np.append(left, t[-1]), np.append(right, track.now)
    unlocked = curves["locked"] + curves["holdover"] < curves["samples"]
    first, stop = stretches(unlocked)
    return {
        "silence": {"left": left, "right": right},
        "unlocked": {"left": starts[first], "right": t[stop - 1]},
    }


def _outline(t: Floats, low: Floats, high: Floats) -> dict[str, Floats]:
    """A band as a polygon for each stretch in which it is known, with NaN between them."""
    x, y = [np.empty(0)], [np.empty(0)]
    for known in map(slice, *stretches(np.isfinite(low + high))):
        x += [t[known], t[known][::-1], np.array([np.nan])]
        y += [low[known], high[known][::-1], np.array([np.nan])]
    return {"x": np.concatenate(x)[:-1], "y": np.concatenate(y)[:-1]}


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
    wire = sources["wire"]["y"]
    beside = [sources["error_bar"]["y"], wire[wire > 0]]
    low, high = _extent([*sources["misfit"]["ys"], *sources["peak"]["ys"], *beside], (0.01, 1.0))
    misfit = 10 ** np.floor(np.log10(low)) / 2, 10 ** np.ceil(np.log10(max(high, 10 * low)))
    edges = np.array([0.0, *(stable[0] if stable else ())])
    low, high = _extent([*sources["gamma"]["ys"], *sources["swing"]["ys"], edges], (0.0, 1.0))
    shown = [sources[name]["x"] for name in ("true", "received", "estimate")]
    return {
        "now": _extent(shown, (0.0, 1.0)),
        "past": _extent([np.array(track.past)], (0.0, 1.0)),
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
