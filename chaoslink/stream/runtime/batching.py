"""Gathers telemetry into few messages: a monitor needs every sample, but not at once."""

from collections.abc import Iterable, Iterator
from math import inf
from typing import TypeVar

import numpy as np

from chaoslink.stream.protocol import wire
from chaoslink.stream.protocol.frames import Batch, Frame
from chaoslink.stream.protocol.telemetry import Trace

INTERVAL = 0.1  # seconds for which a paced stream's samples gather; a plot still looks live
_TRUTH_SAMPLES = 20_000  # they fit one message even as JSON

Piece = TypeVar("Piece", Frame, Trace)


class TelemetryBatcher:
    def __init__(self) -> None:
        self.truth: list[Batch] = []
        self.traces: list[Trace] = []
        self._last_sent = -inf

    def is_due(self, now: float) -> bool:
        return now - self._last_sent >= INTERVAL

    def take(self, now: float) -> list[tuple[str, list[bytes]]]:
        """Each topic that has something, with its messages."""
        truth, traces = (
            _truth_frames(self.truth),
            map(Trace.joined, _consecutive_groups(self.traces)),
        )
        topics = {"truth": [*map(wire.encode_frame, truth)], "trace": wire.encode_traces(traces)}
        self.truth, self.traces, self._last_sent = [], [], now
        return [(topic, payloads) for topic, payloads in topics.items() if payloads]


def _truth_frames(batches: Iterable[Batch]) -> Iterator[Frame]:
    for group in _consecutive_groups(
        [frame for batch in batches for frame in _merged_frames(batch)]
    ):
        first, y = group[0], np.concatenate([frame.y for frame in group])
        for start in range(0, len(y), _TRUTH_SAMPLES):
            seq, t = first.seq + start, first.t + start * first.dt
            yield first.but(seq=seq, t=t, y=y[start : start + _TRUTH_SAMPLES], sigma=None)


def _merged_frames(batch: Batch) -> Iterable[Frame]:
    """The frames of a source's batch, as one if they leave no gap."""
    if not len(batch):
        return []
    seq, t = batch.seq.item(0), batch.t.item(0)
    if batch.seq.item(-1) + batch.count.item(-1) - seq != len(batch.y):
        return batch.frames()
    return [Frame(batch.run, seq, t, batch.dt, batch.y, flat_out=batch.flat_out)]


def _consecutive_groups(pieces: list[Piece]) -> list[list[Piece]]:
    """The pieces, grouped wherever one continues the one before."""
    groups: list[list[Piece]] = []
    expected = None
    for piece in pieces:
        if (piece.run, piece.dt, piece.seq) != expected:
            groups.append([])
        groups[-1].append(piece)
        samples = piece.y if isinstance(piece, Frame) else piece.received
        expected = (piece.run, piece.dt, piece.seq + len(samples))
    return groups
