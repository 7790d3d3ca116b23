"""Delay, and the jitter around it."""

from math import inf

import numpy as np

from chaoslink.stream.protocol.frames import Batch
from repeater.link.jitter import SHAPES
from repeater.link.settings import LinkSettings
from repeater.link.stages.stage import PacketStage, per_frame


class Delay(PacketStage):
    """Only sets the time at which a frame is due, so frames wait side by side, never in turn."""

    name, switches = "delay", ("delay", "jitter")

    def restart(self) -> None:
        self._latest = -inf  # among frames that keep their order

    def apply(self, batch: Batch, settings: LinkSettings) -> Batch:
        delay, jitter = per_frame(settings.delay, batch), per_frame(settings.jitter, batch)
        if (jittered := np.flatnonzero(jitter)).size:
            uniform = self.random.random(len(jittered))
            shapes = per_frame(settings.distribution, batch)[jittered]
            for number, quantile in enumerate(SHAPES.values()):
                if (chosen := shapes == number).any():
                    delay[jittered[chosen]] += jitter[jittered[chosen]] * quantile(uniform[chosen])
        due = batch.at + np.maximum(delay, 0)
        if (ordered := per_frame(settings.keep_order, batch) > 0).any():
            due[ordered] = np.maximum(np.maximum.accumulate(due[ordered]), self._latest)
            self._latest = due[ordered][-1]
        self.counters["microseconds"] += round(1e6 * (due - batch.at).sum())
        return batch.but(at=due)
