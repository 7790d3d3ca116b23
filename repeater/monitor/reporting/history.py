"""A record's contents as curves to draw: a bounded number of points on one time axis."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf, nan

import numpy as np

from chaoslink.arrays import Flags, Floats
from repeater.monitor.analysis import status_fields
from repeater.monitor.analysis.availability import samples_in_flight
from repeater.monitor.analysis.bins import Columns
from repeater.monitor.reporting.decimation import drawable
from repeater.monitor.storage.reader import ALL_SAMPLE_COLUMNS, ColumnTable, RunRecord

_MOST_STREAMS = 200  # the latest are drawn; a node that restarts for ever must not stall a report

Stretches = list[tuple[float, float]]
"""From and to, in stream time."""


@dataclass(frozen=True)
class History:
    """One node over the whole record. NaN separates one stream from the next."""

    label: str
    curves: Columns
    stable: list[tuple[float, float]]
    parameters: dict[str, tuple[Floats, Floats]]  # times and values
    changes: list[float]  # times at which someone changed a setting, on any node
    span: tuple[float, float] = (0.0, 0.0)  # of all that the source sent
    without_lock: Stretches = field(default_factory=list)  # with those that it has no samples of
    in_holdover: Stretches = field(default_factory=list)
    first_hop: bool = True  # whether no relay before it regenerates the signal

    @property
    def measure(self) -> str:
        return "error" if np.nansum(self.curves["compared"]) else "residual"

    def settled(self, column: str) -> Floats:
        """A curve with NaN where the node was searching; all of it if the node never locked."""
        tracking = _available(self.curves)
        return drawable(np.where(tracking | ~tracking.any(), self.curves[column], nan))


def _available(curves: Columns) -> Flags:
    """One sample without lock marks its whole bin, so that no failure is too brief to be seen."""
    available: Flags = curves["locked"] + curves["holdover"] == curves["samples"]
    return available


def run_offsets(record: RunRecord) -> dict[str, float]:
    """What to add to each run's times so that a restarted source follows on from the last."""
    spans: dict[str, tuple[float, float]] = {}
    for stream in record.streams.values():
        low, high = spans.get(stream.run, (inf, -inf))
        spans[stream.run] = min(low, stream.t), max(high, stream.time_of(record.end(stream)))
    offsets, reached = {}, -inf
    for run, (low, high) in spans.items():
        offsets[run] = max(reached - low, 0.0)
        reached = high + offsets[run]
    return offsets


def history(record: RunRecord, node: str, label: str, points: int) -> History:
    offsets = run_offsets(record)
    # A power of two, like the stored widths, so that all points stand for equally many samples.
    width = 1 << (record.count(node, kept=False) // points).bit_length()
    pieces = []
    for stream in [s for s in record.streams.values() if s.node == node][-_MOST_STREAMS:]:
        table = record.summaries(stream, width)
        table["from"] = table["t"] + offsets[stream.run]
        table["to"] = table["from"] + table["samples"] * stream.dt
        table["t"] = table["from"] + (table["samples"] - 1) / 2 * stream.dt
        pieces.append(table)
    curves = {name: np.concatenate([np.append(p[name], nan) for p in pieces]) for name in pieces[0]}

    statuses = record.history(node)
    times = np.array(
        [
            (status_fields.number(s, "t") or 0) + offsets.get(status_fields.text(s, "run"), 0)
            for s in statuses
        ]
    )
    identified = [status_fields.parameters(status) for status in statuses]
    parameters = {
        name: (times, np.array([values.get(name) for values in identified], np.float64))
        for name in (identified[-1] if identified else ())
    }
    changes = [c.t + offsets.get(c.run, 0.0) for c in record.changes() if c.t is not None]
    span = _span(record, offsets)
    earlier = record.nodes[: record.nodes.index(node)]
    return History(
        label, curves, record.stable(node), parameters, changes, span,
        without_lock=_between(_stretches(curves, _available(curves)), _due(record, node, span)),
        in_holdover=_stretches(curves, curves["holdover"] > curves["samples"] / 2),
        first_hop=not any(record.statuses.get(name, {}).get("kind") == "relay" for name in earlier),
    )  # fmt: skip


def _span(record: RunRecord, offsets: dict[str, float]) -> tuple[float, float]:
    """From the first sample that any node had to the last, or to its sender's last if later."""
    times = [
        stream.time_of(seq) + offsets[stream.run]
        for stream in record.streams.values()
        for seq in (stream.seq, record.end(stream))
    ]
    for name, status in record.statuses.items():
        if status.get("kind") == "sender":
            for said in (*record.history(name)[:1], status):
                run, t = status_fields.text(said, "run"), status_fields.number(said, "t")
                times += [t + offsets[run]] if run in offsets and t is not None else []
    return min(times), max(times)


def _due(record: RunRecord, node: str, span: tuple[float, float]) -> tuple[float, float]:
    """The span, less any samples at its end that were still on their way to the node."""
    last = [stream for stream in record.streams.values() if stream.node == node][-1]
    reached = last.time_of(record.end(last)) + run_offsets(record)[last.run]
    in_flight = span[1] - reached <= samples_in_flight(record.statuses.get(node, {})) * last.dt
    return span[0], reached if in_flight else span[1]


def _stretches(curves: Columns, chosen: Flags) -> Stretches:
    """The chosen bins, with those that touch joined."""
    starts, ends = curves["from"][chosen], curves["to"][chosen]
    breaks = np.flatnonzero(starts[1:] - ends[:-1] > 1e-6 * (ends - starts)[1:])
    firsts, lasts = np.r_[starts[:1], starts[breaks + 1]], np.r_[ends[breaks], ends[-1:]]
    return list(zip(firsts.tolist(), lasts.tolist(), strict=True))


def _between(stretches: Stretches, span: tuple[float, float]) -> Stretches:
    edges = [span[0], *(edge for stretch in stretches for edge in stretch), span[1]]
    least = 1e-9 * (span[1] - span[0])  # more than a rounding error
    return [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if b - a > least]


def excerpt(record: RunRecord, node: str, count: int, *, last: bool) -> ColumnTable | None:
    """Up to `count` of the first or last samples kept in full, all from one stream."""
    pieces: list[ColumnTable] = []
    source, found = None, 0
    for stream, table in record.chunks(node, backwards=last):
        if found >= count or (source and source.id != stream.id):
            break
        source, found = stream, found + len(table["seq"])
        pieces.append(table)
    if source is None:
        return None
    part = slice(-count, None) if last else slice(count)
    table = joined_excerpt(record, source.run, pieces[::-1] if last else pieces)
    return {name: column[part] for name, column in table.items()}


def joined_excerpt(record: RunRecord, run: str, pieces: Sequence[ColumnTable]) -> ColumnTable:
    """Pieces of one run, on the record's time axis."""
    table = {name: np.concatenate([p[name] for p in pieces]) for name in ALL_SAMPLE_COLUMNS}
    return table | {"t": table["t"] + run_offsets(record)[run]}
