"""What the frames of an upstream relay add to a trace: its error, and each sample's source.

A receiver locked to a relay follows that relay's signal, errors and all, and cannot see them. So
its own error bar and the relay's are combined as independent errors are.
"""

from math import isfinite

import numpy as np

from chaoslink.arrays import Codes, Floats
from chaoslink.stream.protocol.frames import Batch, Block, Source
from chaoslink.stream.protocol.telemetry import measured_or_lost

_LEAST_GAIN = 1e-12  # as for --gain; a dead signal has a gain of 0, which must not be divided by


class UpstreamError:
    def __init__(self) -> None:
        self._latest = 0.0  # the sigma of the last sample that arrived, on the received scale

    def declared(self, block: Block, frames: Batch) -> Floats | None:
        """The relay's sigma at each sample, held across gaps; None if there is no relay."""
        if frames.sigma is None and not self._latest:
            return None
        stated = frames.sigmas()
        if len(stated) != len(block.y) or not isfinite(stated.dot(block.y)):
            stated = self._held_across_gaps(block, frames)
        if len(stated):
            self._latest = stated.item(-1)
        return stated

    def held(self, own: Floats, gain: Floats) -> Floats:
        """The error bars of estimates beyond the last block."""
        return combined(own, self._latest, gain) if self._latest else own

    def _held_across_gaps(self, block: Block, frames: Batch) -> Floats:
        stated = np.zeros(1 + len(block.y))  # the first entry stands for all before the block
        stated[0] = self._latest
        stated[1 + frames.numbers() - block.seq] = np.nan_to_num(frames.sigmas())
        arrived = np.where(np.isfinite(block.y), np.arange(1, len(stated)), 0)
        return stated[np.maximum.accumulate(arrived)]


def combined(own: Floats, upstream: Floats | float, gain: Floats) -> Floats:
    total: Floats = np.hypot(own, upstream / np.maximum(np.abs(gain), _LEAST_GAIN))
    return total


def sample_sources(block: Block, frames: Batch) -> Codes:
    """The Source of each sample."""
    if frames.source is None and not np.count_nonzero(frames.predicted):
        return measured_or_lost(block.y)
    sources = frames.sources().repeat(frames.count)
    if len(sources) == len(block.y) and isfinite(block.y.dot(block.y)):
        return sources
    if len(sources) < len(block.y):
        arrived, sources = sources, np.empty(len(block.y), np.uint8)
        sources[frames.numbers() - block.seq] = arrived
    sources[~np.isfinite(block.y)] = Source.PREDICTED
    return sources
