"""The stage of `--mode fill`: each reading goes out as it came, and each gap is filled.

A gap is filled when the frame that ends it comes, from the readings on both sides and from the
receiver's prediction. One that is too long for that, or never ends, gets the prediction alone.
"""

from collections.abc import Iterable

import numpy as np

from chaoslink.arrays import Floats, stretches
from chaoslink.stream.ordering.confirmation import StreamStart
from chaoslink.stream.protocol.accounting import Account
from chaoslink.stream.protocol.frames import Batch, Source
from chaoslink.stream.protocol.limits import MAX_SAMPLES_WITH_SIGMA
from chaoslink.stream.protocol.telemetry import Trace
from receiver.filling.blend import Fills
from receiver.filling.stream import HISTORY, ClosedGap, StreamFiller
from receiver.streaming.stages.estimation import Estimated, TracedBlock
from receiver.streaming.stages.stage import ReceiveStage
from repeater.relay.stages.copies import CopyFilter, parts
from repeater.relay.stages.filling import (
    PREDICTED,
    Filled,
    FilledBlock,
    all_true,
    any_true,
    has_lock,
    on_received_scale,
)

LONGEST_GAP = HISTORY  # samples, that are filled from both sides
_MOST_AFTER = 256  # samples of the frame that ends a gap, that are looked at


class GapFilling(ReceiveStage[Estimated, Filled]):
    """Each reading goes out once, as it came. A lost sample is filled on the received scale."""

    def __init__(self, account: Account, may_wait: bool = True) -> None:
        """Unless it `may_wait`, a gap in which a frame ends is taken for one that never ends."""
        self._copies, self._may_wait = CopyFilter(account), may_wait
        self._restart()

    def _restart(self) -> None:
        self._filler = StreamFiller()
        self._history: Floats = np.empty(0)  # the latest samples before the next block
        self._count = 0  # of all the stream's samples before it
        self._last_sigma = 0.0  # that came with the last of them

    def push(self, item: Estimated) -> Iterable[Filled]:
        if isinstance(item, TracedBlock):
            self._copies.pass_in_order(item.frames)
            return [self._filled(*item)]
        if isinstance(item, StreamStart):
            self._copies.open(item)
            self._restart()
            return [item]
        new = parts(item.frame, self._copies.pass_new(item.frame), MAX_SAMPLES_WITH_SIGMA)
        late = Batch.gather(list(new), item.at)
        return [came.but(sigma=_stated_sigma(came), source=came.sources()) for came in late]

    def _filled(self, trace: Trace, came: Batch) -> FilledBlock:
        block = _with_predictions(trace, came)
        samples = np.concatenate((self._history, trace.received))
        if block.y is not trace.received:
            self._fill_closed_gaps(block, samples)
        if len(block.y):
            self._last_sigma = block.sigma.item(-1)
        self._history, self._count = samples[-HISTORY:], self._count + len(block.y)
        return block

    def _fill_closed_gaps(self, block: FilledBlock, samples: Floats) -> None:
        """`samples` are the history and then the block's."""
        trace, came, offset = block.trace, block.came, len(self._history)
        predicted = on_received_scale(trace.estimate, trace.sigma, trace.gain, trace.offset)
        frame_ends = came.seq + came.count - trace.seq
        stated = np.nan_to_num(np.append(self._last_sigma, block.sigma))
        for start, stop in np.column_stack(stretches(~block.as_received)).tolist():
            has_start = start + offset > 0 and not np.isnan(samples[start + offset - 1])
            if not has_start or stop == len(block.y) or stop - start > LONGEST_GAP:
                continue
            ending = frame_ends.searchsorted(stop, "right")  # the frame that ends the gap
            if not self._may_wait and ending and frame_ends[ending - 1] > start:
                continue
            first = max(start - HISTORY, -offset)
            end = min(frame_ends.item(ending), stop + _MOST_AFTER)
            gap = ClosedGap(
                samples[offset + first : offset + end], start - first, stop - first,
                position=self._count + end,
                upstream=max(stated[start], stated[stop + 1]),
                prediction=Fills(*(column[start : stop + 1] for column in predicted)),
            )  # fmt: skip
            (block.y[start:stop], block.sigma[start:stop]), too_long = self._filler.fill(gap)
            block.publish[start:stop] |= not too_long


def _with_predictions(trace: Trace, came: Batch) -> FilledBlock:
    arrived, stated = np.isfinite(trace.received), _stated_sigma(came)
    if all_true(arrived):
        return FilledBlock(trace, came, trace.received, stated, trace.source, arrived, arrived)
    y, sigma = on_received_scale(trace.estimate, trace.sigma, trace.gain, trace.offset)
    sigma[arrived] = stated[np.isfinite(came.y)]
    y = np.where(arrived, trace.received, y)
    source = np.where(arrived, trace.source, PREDICTED)
    return FilledBlock(trace, came, y, sigma, source, arrived | has_lock(trace, y), arrived)


def _stated_sigma(came: Batch) -> Floats:
    """Where a frame states none, 0 if it was measured: nothing has been added to the reading."""
    if came.sigma is None and came.source is None and not any_true(came.predicted):
        return np.zeros(len(came.y))
    measured = (came.sources() == Source.MEASURED).repeat(came.count)
    return np.where(measured & np.isnan(came.sigmas()), 0.0, came.sigmas())
