"""A record's contents as curves to draw: a bounded number of points on one time axis."""

from dataclasses import dataclass
from math import inf, nan

import numpy as np

from chaoslink.arrays import Floats
from repeater.monitor.analysis import status_fields
from repeater.monitor.analysis.bins import Columns
from repeater.monitor.reporting.decimation import drawable
from repeater.monitor.storage.reader import ALL_SAMPLE_COLUMNS, ColumnTable, Record

_MOST_STREAMS = 200  # the latest are drawn; a node that restarts for ever must not stall a report


@dataclass(frozen=True)
class History:
    """One node over the whole record. NaN separates one stream from the next."""

    label: str
    curves: Columns
    stable: list[tuple[float, float]]
    parameters: dict[str, tuple[Floats, Floats]]  # times and values
    changes: list[float]  # times at which someone changed a setting, on any node

    @property
    def measure(self) -> str:
        return "error" if np.nansum(self.curves["compared"]) else "residual"

    def settled(self, column: str) -> Floats:
        """A curve with NaN where the node was searching; all of it if the node never locked."""
        tracking = self.curves["locked"] + self.curves["holdover"] == self.curves["samples"]
        return drawable(np.where(tracking | ~tracking.any(), self.curves[column], nan))


def run_offsets(record: Record) -> dict[str, float]:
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


def history(record: Record, node: str, label: str, points: int) -> History:
    offsets = run_offsets(record)
    # A power of two, like the stored widths, so that all points stand for equally many samples.
    width = 1 << (record.count(node, kept=False) // points).bit_length()
    pieces = []
    for stream in [s for s in record.streams.values() if s.node == node][-_MOST_STREAMS:]:
        table = record.summaries(stream, width)
        table["t"] = table["t"] + offsets[stream.run] + (table["samples"] - 1) / 2 * stream.dt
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
    return History(label, curves, record.stable(node), parameters, changes)


def excerpt(record: Record, node: str, count: int, *, last: bool) -> ColumnTable | None:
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
    pieces = pieces[::-1] if last else pieces
    table = {name: np.concatenate([p[name] for p in pieces])[part] for name in ALL_SAMPLE_COLUMNS}
    return table | {"t": table["t"] + run_offsets(record)[source.run]}
