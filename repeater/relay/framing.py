"""Cuts what a relay publishes into frames.

Frames keep the edges of those that came in, and a gap is cut into frames of the usual size. A
frame has one source, so it is also cut where that changes. No edge depends on how arrivals were
batched, so the next link drops the same samples whether it runs live or simulated.

`start` is the first sample that is not published yet, `size` the usual frame's number of samples,
and `origin` the time of sample 0.
"""

from math import isfinite
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Codes, Flags, Floats, Integers
from chaoslink.stream.protocol.frames import Batch, Block, Frame, Source
from chaoslink.stream.protocol.limits import MAX_SAMPLES_WITH_SIGMA
from chaoslink.stream.protocol.telemetry import LockState, Trace

_REGENERATED, _PREDICTED = np.uint8(Source.REGENERATED), np.uint8(Source.PREDICTED)


class _Samples(NamedTuple):
    """Arrays with an entry for each sample of a trace."""

    y: Floats
    sigma: Floats
    source: Codes
    publish: Flags


def regenerated(trace: Trace, came: Batch, start: int, size: int, origin: float) -> Batch:
    """The estimates from sample `start` on, but for those made without lock."""
    locked = LockState.SEARCHING not in trace.state.tobytes()
    if start <= trace.seq and locked and _keeps_its_frames(came, trace.received, trace.estimate):
        source = np.maximum(came.sources(), _REGENERATED)
        t = origin + came.seq * trace.dt
        return came.but(y=trace.estimate, t=t, sigma=trace.sigma, source=source)
    source = np.maximum(trace.source, _REGENERATED)
    samples = _Samples(trace.estimate, trace.sigma, source, _trusted(trace, start))
    return _framed(samples, trace, came, size, origin)


def filled(
    trace: Trace, came: Batch, start: int, size: int, origin: float, useful: Flags | None = None
) -> Batch:
    """Every sample that came, and from `start` on the lost ones predicted with lock or `useful`."""
    if _keeps_its_frames(came, trace.received, trace.received):
        return as_measured(came, origin)
    arrived = np.isfinite(trace.received)
    y, sigma = on_received_scale(trace.estimate, trace.sigma, trace.gain, trace.offset)
    stated = np.empty(len(y))
    stated[came.numbers() - trace.seq] = _stated_sigma(came)
    samples = _Samples(
        np.where(arrived, trace.received, y),
        np.where(arrived, stated, sigma),
        np.where(arrived, trace.source, _PREDICTED),
        arrived | _trusted(trace, start, useful) & np.isfinite(y),
    )
    # A prediction of ours must not share a frame with one that came, which no limit may withhold.
    return _framed(samples, trace, came, size, origin, also_cut_by=arrived)


def as_measured(came: Batch, origin: float) -> Batch:
    """Frames that go on as they are, now stating their source and sigma."""
    return came.but(t=origin + came.seq * came.dt, sigma=_stated_sigma(came), source=came.sources())


def on_received_scale(
    estimate: Floats, sigma: Floats, gain: Floats, offset: Floats
) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):  # the paper's plain equations may blow up
        return gain * estimate + offset, np.abs(gain) * sigma


def predicted(block: Block, size: int, now: float, sigma: Floats | None = None) -> list[Batch]:
    """Samples from the model alone, as marked frames."""
    size = min(size, MAX_SAMPLES_WITH_SIGMA)
    frames = [
        Frame(
            block.run, block.seq + first, block.t + first * block.dt, block.dt,
            block.y[first : first + size],
            sigma=None if sigma is None else sigma[first : first + size], source="predicted",
        )
        for first in range(0, len(block.y), size)
    ]  # fmt: skip
    return Batch.gather(frames, now)


def _stated_sigma(came: Batch) -> Floats:
    """Where a frame states none, 0 if it was measured: nothing has been added to the reading."""
    if came.sigma is None and not np.count_nonzero(came.sources()):
        return np.zeros(len(came.y))
    measured = (came.sources() == Source.MEASURED).repeat(came.count)
    return np.where(measured & np.isnan(came.sigmas()), 0.0, came.sigmas())


def _trusted(trace: Trace, start: int, useful: Flags | None = None) -> Flags:
    trusted: Flags = trace.state != LockState.SEARCHING
    if useful is not None:
        trusted |= useful
    trusted &= np.isfinite(trace.estimate)
    trusted[: max(0, start - trace.seq)] = False
    return trusted


def _keeps_its_frames(came: Batch, received: Floats, published: Floats) -> bool:
    """The fast path: every sample came and has a value to publish, and no frame is too long."""
    short = len(came.y) <= MAX_SAMPLES_WITH_SIGMA or came.count.max() <= MAX_SAMPLES_WITH_SIGMA
    return bool(short) and not came.end.item(-1) and isfinite(received.dot(published))


def _framed(
    samples: _Samples, trace: Trace, came: Batch, size: int, origin: float,
    also_cut_by: Flags | None = None,
) -> Batch:  # fmt: skip
    stops = came.seq + came.count
    is_edge = np.zeros(len(samples.y), np.bool_)
    for column in (samples.source, samples.publish, also_cut_by):
        if column is not None:
            is_edge[1:] |= column[1:] != column[:-1]
    gap_starts = np.concatenate(([trace.seq], stops[:-1]))
    is_edge[_pieces(gap_starts, came.seq, min(size, MAX_SAMPLES_WITH_SIGMA)) - trace.seq] = True
    is_edge[_pieces(came.seq, stops, MAX_SAMPLES_WITH_SIGMA) - trace.seq] = True
    first = np.flatnonzero(is_edge)
    seq, source = trace.seq + first, samples.source[first]
    bringer = np.searchsorted(stops, seq, side="right")  # the frame that holds it or ends its gap
    unmarked = np.zeros(len(seq), np.bool_)
    frames = Batch(
        trace.run, trace.dt, came.flat_out, samples.y, seq,
        count=np.diff(first, append=len(samples.y)),
        t=origin + seq * trace.dt,
        at=came.at[bringer],
        sent=np.where(seq >= came.seq[bringer], came.sent[bringer], np.nan),
        predicted=source == _PREDICTED,
        end=unmarked,
        damaged=unmarked.copy(),
        sigma=samples.sigma,
        source=source,
    )  # fmt: skip
    return frames if samples.publish.all() else frames.select(samples.publish[first])


def _pieces(starts: Integers, stops: Integers, size: int) -> Integers:
    """arange(start, stop, size) for every pair, end to end."""
    counts = -((starts - stops) // size)
    index = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    edges: Integers = np.repeat(starts, counts) + index * size
    return edges
