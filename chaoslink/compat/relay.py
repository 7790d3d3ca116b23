"""Released parts of the relay that its stages have replaced, in terms of those stages."""

from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.stream.ordering.rate import RateEstimator
from chaoslink.stream.protocol.frames import Batch, Block, Frame
from chaoslink.stream.protocol.telemetry import Trace
from receiver.core import Receiver
from repeater.relay.stages import filling, framing
from repeater.relay.stages.holdover import Forecaster


class Maturity(NamedTuple):
    since: int
    longest_gap: int


class ReleasedHoldover(Forecaster):
    def predict(
        self, now: float, cadence: RateEstimator, receiver: Receiver, lead: int, room: int,
        size: int,
    ) -> Floats:  # fmt: skip
        tracked = self.forecast(now, cadence, receiver, lead, room, size)
        return np.empty(0) if tracked is None else tracked.estimate


def regenerated(trace: Trace, came: Batch, start: int, size: int, origin: float) -> Batch:
    """The estimates from sample `start` on, but for those made without lock."""
    block = filling.with_estimates(trace, came)
    block.publish[: max(start - trace.seq, 0)] = False
    return framing.cut_block(block, size, origin)


def predicted(block: Block, size: int, now: float, sigma: Floats | None = None) -> list[Batch]:
    """Samples from the model alone, as marked frames."""
    samples = Frame(*block, sigma=sigma, source="predicted")
    return Batch.gather(framing.cut_frame(samples, size), now)
