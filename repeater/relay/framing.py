"""Cuts a relay's estimates into frames.

Frames keep the edges of those that came in, and a gap is cut into frames of the usual size.
No edge depends on how arrivals were batched, so the next link drops the same samples whether it
runs live or simulated.
"""

from math import isfinite

import numpy as np

from chaoslink.arrays import Integers
from chaoslink.stream.frames import Batch, Block, Frame
from chaoslink.stream.telemetry import LockState, Trace


def regenerated(trace: Trace, came: Batch, start: int, size: int, origin: float) -> Batch:
    """The estimates from sample `start` on, but for those made without lock.

    `origin` is the time of sample 0.
    """
    if start <= trace.seq and _is_plain(trace, came):
        return came.but(y=trace.estimate, t=origin + came.seq * trace.dt)
    trusted = (trace.state != LockState.SEARCHING) & np.isfinite(trace.estimate)
    trusted[: max(0, start - trace.seq)] = False
    stops = came.seq + came.count
    seq = _edges(came, np.concatenate(([trace.seq], stops[:-1])), size)
    if not (all_trusted := trusted.all()):
        seq = np.union1d(seq, trace.seq + 1 + np.flatnonzero(trusted[1:] != trusted[:-1]))
    offset = seq - trace.seq
    source = np.searchsorted(stops, seq, side="right")  # the frame that holds it or ends its gap
    delivered = seq >= came.seq[source]
    blind = np.logical_and.reduceat(np.isnan(trace.received), offset)
    unmarked = np.zeros(len(seq), np.bool_)
    frames = Batch(
        trace.run, trace.dt, came.flat_out, trace.estimate, seq,
        count=np.diff(offset, append=len(trusted)),
        t=origin + seq * trace.dt,
        at=came.at[source],
        sent=np.where(delivered, came.sent[source], np.nan),
        predicted=blind | came.predicted[source] & delivered,
        end=unmarked,
        damaged=unmarked.copy(),
    )  # fmt: skip
    return frames if all_trusted else frames.select(trusted[offset])


def _is_plain(trace: Trace, came: Batch) -> bool:
    """Whether every sample came and was estimated with lock, so that no frame changes shape."""
    unbroken = not came.end.item(-1) and LockState.SEARCHING not in trace.state.tobytes()
    return unbroken and isfinite(trace.received.dot(trace.estimate))


def _edges(came: Batch, gap_starts: Integers, size: int) -> Integers:
    """The first sample of every frame that came, and of every piece of the gap before it."""
    pieces = -((gap_starts - came.seq) // size) + (came.count > 0)
    index = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    edges: Integers = np.repeat(gap_starts, pieces) + index * size
    return np.minimum(edges, np.repeat(came.seq, pieces), out=edges)


def predicted(block: Block, size: int, now: float) -> list[Batch]:
    """Samples from the model alone, as marked frames."""
    run, seq, t, dt, y = block
    frames = [
        Frame(run, seq + start, t + start * dt, dt, y[start : start + size], predicted=True)
        for start in range(0, len(y), size)
    ]
    return Batch.gather(frames, now)
