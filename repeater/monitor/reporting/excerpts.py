"""The few oscillations of a node's signal that a run's figure shows."""

import numpy as np

from repeater.monitor.reporting.decimation import period, spans
from repeater.monitor.reporting.history import excerpt, joined_excerpt
from repeater.monitor.storage.reader import ColumnTable, RunRecord

_READ = 100_000  # samples read to find the signal's period; enough for the slowest
_OSCILLATIONS = 9  # in an excerpt: as many as half the figure's width shows clearly


def excerpts(record: RunRecord, node: str) -> dict[str, ColumnTable]:
    """By the end of their titles: the longest gap or else the start, if kept, and the end."""
    end = excerpt(record, node, _READ, last=True)
    if end is None:
        return {}
    reference = end["true"] if np.isfinite(end["true"]).any() else end["estimate"]
    oscillation = period(reference)
    count = max(round(_OSCILLATIONS * oscillation), 50)
    kept = record.count(node, kept=True)
    if kept <= min(2 * count, len(reference)):
        return {"": end}
    found = {", at the end": {name: column[-count:] for name, column in end.items()}}
    if gap := _around_longest_gap(record, node, count, oscillation):
        return {", at its longest gap": gap} | found
    if kept < record.count(node, kept=False):
        return found
    return {", at the start": excerpt(record, node, count, last=False) or end} | found


def _around_longest_gap(
    record: RunRecord, node: str, count: int, least: float
) -> ColumnTable | None:
    """A gap that is too long for the excerpt is shown as it begins."""
    stream = [each for each in record.streams.values() if each.node == node][-1]
    bins = record.summaries(stream)
    starts, ends = spans(bins["seq"], bins["lost"] == bins["samples"], most=1)
    if not len(starts) or (length := int(ends[0] - starts[0])) < least:
        return None
    first = int(starts[0]) - max((count - length) // 2, count // 4)
    pieces = []
    for source, table in record.chunks(node):
        inside = (first <= table["seq"]) & (table["seq"] < first + count)
        if source.id == stream.id and inside.any():
            pieces.append({name: column[inside] for name, column in table.items()})
    if not pieces or pieces[0]["seq"][0] > starts[0]:
        return None
    return joined_excerpt(record, stream.run, pieces)
