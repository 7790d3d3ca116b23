"""Frames that arrive damaged, and frames that arrive twice."""

import numpy as np

from chaoslink.stream.protocol.frames import Batch
from repeater.link.settings import LinkSettings
from repeater.link.stages.stage import PacketStage, per_frame


class Corruption(PacketStage):
    """Marks frames for the encoder to flip a bit in. The checksum then fails, so they are lost."""

    name, switches = "corrupt", ("corrupt",)

    def apply(self, batch: Batch, settings: LinkSettings) -> Batch:
        hit = self.pick(per_frame(settings.corrupt, batch))
        if not hit.any():
            return batch
        self.count_lost(batch, hit)
        return batch.but(damaged=batch.damaged | hit)


class Duplication(PacketStage):
    name, switches = "duplicate", ("duplicate",)

    def apply(self, batch: Batch, settings: LinkSettings) -> Batch:
        twice = self.pick(per_frame(settings.duplicate, batch))
        if not twice.any():
            return batch
        self.counters["frames"] += int(np.count_nonzero(twice))
        return batch.select(np.repeat(np.arange(len(batch)), 1 + twice))
