"""What a relay's stages hand on once each sample has a value, and the stage of `regenerate`.

An estimate goes out only if it was made with lock, or in holdover after a lock.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from chaoslink.arrays import Codes, Flags, Floats
from chaoslink.stream.ordering.confirmation import StreamStart
from chaoslink.stream.protocol.frames import Batch, Source
from chaoslink.stream.protocol.telemetry import LockState, Trace
from receiver.streaming.stages.estimation import Estimated, TracedBlock
from receiver.streaming.stages.stage import ReceiveStage

REGENERATED, PREDICTED = np.uint8(Source.REGENERATED), np.uint8(Source.PREDICTED)
_SEARCHING, _HOLDOVER = np.uint8(LockState.SEARCHING), np.uint8(LockState.HOLDOVER)


@dataclass(slots=True)
class FilledBlock:
    """Consecutive samples on their way out. Each array has an entry for each sample of the trace.

    Arrays may be shared, so a stage that changes one puts a new one in its place.
    """

    trace: Trace
    came: Batch  # the frames that brought the samples
    y: Floats
    sigma: Floats
    source: Codes
    publish: Flags
    as_received: Flags  # these go out as they came, and no later stage may withhold them

    def trace_of(self, published: Batch) -> Trace:
        """For the monitor, which must judge the values that went out in place of lost samples."""
        trace = self.trace
        if self.y is trace.estimate or self.y is trace.received:
            return trace
        filled = np.zeros(len(self.y), np.bool_)
        filled[published.numbers() - trace.seq] = True
        filled &= ~self.as_received
        with np.errstate(all="ignore"):
            estimate = np.where(filled, (self.y - trace.offset) / trace.gain, trace.estimate)
            sigma = np.where(filled, self.sigma / np.abs(trace.gain), trace.sigma)
        state = np.where(filled & (trace.state == _SEARCHING), _HOLDOVER, trace.state)
        return replace(trace, estimate=estimate, sigma=sigma, state=state)


Filled = StreamStart | FilledBlock | Batch
"""A Batch holds readings that came late, and go out at once."""


class Regeneration(ReceiveStage[Estimated, Filled]):
    """Every sample is replaced by its estimate, on the sender's scale."""

    def push(self, item: Estimated) -> Iterable[Filled]:
        if isinstance(item, TracedBlock):
            return [with_estimates(*item)]
        return [item] if isinstance(item, StreamStart) else []  # no late frame comes in this mode


def all_true(flags: Flags) -> bool:
    """For one frame's samples, this is ten times as fast as `flags.all()`."""
    return 0 not in flags.tobytes()


def any_true(flags: Flags) -> bool:
    return 1 in flags.tobytes()


def on_received_scale(
    estimate: Floats, sigma: Floats, gain: Floats, offset: Floats
) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):  # the paper's plain equations may blow up
        return gain * estimate + offset, np.abs(gain) * sigma


def with_estimates(trace: Trace, came: Batch) -> FilledBlock:
    source = np.maximum(trace.source, REGENERATED)  # a lost sample stays PREDICTED
    publish, as_received = has_lock(trace, trace.estimate), np.zeros(len(source), np.bool_)
    return FilledBlock(trace, came, trace.estimate, trace.sigma, source, publish, as_received)


def has_lock(trace: Trace, estimate: Floats) -> Flags:
    locked: Flags = (trace.state != _SEARCHING) & np.isfinite(estimate)
    return locked
