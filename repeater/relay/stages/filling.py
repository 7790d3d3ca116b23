"""Fill: which value stands for each sample, and whether it goes out. One stage for each mode.

An estimate goes out only if it was made with lock, or in holdover after a lock.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from chaoslink.arrays import Codes, Flags, Floats
from chaoslink.stream.ordering.confirmation import StreamStart
from chaoslink.stream.protocol.accounting import Account
from chaoslink.stream.protocol.frames import Batch, Source
from chaoslink.stream.protocol.limits import MAX_SAMPLES_WITH_SIGMA
from chaoslink.stream.protocol.telemetry import LockState, Trace
from receiver.streaming.stages.estimation import Estimated, TracedBlock
from receiver.streaming.stages.stage import ReceiveStage
from repeater.relay.stages.copies import CopyFilter, parts

REGENERATED, PREDICTED = np.uint8(Source.REGENERATED), np.uint8(Source.PREDICTED)
_SEARCHING = np.uint8(LockState.SEARCHING)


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


Filled = StreamStart | FilledBlock | Batch
"""A Batch holds readings that came late, and go out at once."""


class Regeneration(ReceiveStage[Estimated, Filled]):
    """Every sample is replaced by its estimate, on the sender's scale."""

    def push(self, item: Estimated) -> Iterable[Filled]:
        if isinstance(item, TracedBlock):
            return [with_estimates(*item)]
        return [item] if isinstance(item, StreamStart) else []  # no late frame comes in this mode


class GapFilling(ReceiveStage[Estimated, Filled]):
    """Each reading goes out once, as it came. A lost sample is predicted on the received scale."""

    def __init__(self, account: Account) -> None:
        self._copies = CopyFilter(account)

    def push(self, item: Estimated) -> Iterable[Filled]:
        if isinstance(item, TracedBlock):
            self._copies.pass_in_order(item.frames)
            return [_with_gaps_filled(*item)]
        if isinstance(item, StreamStart):
            self._copies.open(item)
            return [item]
        new = parts(item.frame, self._copies.pass_new(item.frame), MAX_SAMPLES_WITH_SIGMA)
        late = Batch.gather(list(new), item.at)
        return [came.but(sigma=_stated_sigma(came), source=came.sources()) for came in late]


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
    publish, as_received = _has_lock(trace, trace.estimate), np.zeros(len(source), np.bool_)
    return FilledBlock(trace, came, trace.estimate, trace.sigma, source, publish, as_received)


def _with_gaps_filled(trace: Trace, came: Batch) -> FilledBlock:
    arrived, stated = np.isfinite(trace.received), _stated_sigma(came)
    if all_true(arrived):
        return FilledBlock(trace, came, trace.received, stated, trace.source, arrived, arrived)
    y, sigma = on_received_scale(trace.estimate, trace.sigma, trace.gain, trace.offset)
    sigma[arrived] = stated[np.isfinite(came.y)]
    y = np.where(arrived, trace.received, y)
    source = np.where(arrived, trace.source, PREDICTED)
    return FilledBlock(trace, came, y, sigma, source, arrived | _has_lock(trace, y), arrived)


def _has_lock(trace: Trace, estimate: Floats) -> Flags:
    has_lock: Flags = (trace.state != _SEARCHING) & np.isfinite(estimate)
    return has_lock


def _stated_sigma(came: Batch) -> Floats:
    """Where a frame states none, 0 if it was measured: nothing has been added to the reading."""
    if came.sigma is None and came.source is None and not any_true(came.predicted):
        return np.zeros(len(came.y))
    measured = (came.sources() == Source.MEASURED).repeat(came.count)
    return np.where(measured & np.isnan(came.sigmas()), 0.0, came.sigmas())
