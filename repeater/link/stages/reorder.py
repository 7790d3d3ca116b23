"""Frames that let others pass."""

import numpy as np

from chaoslink.arrays import Integers
from chaoslink.stream.protocol.frames import Batch
from repeater.link.settings import LinkSettings
from repeater.link.stages.stage import PacketStage, per_frame


class Reordering(PacketStage):
    """A chosen frame waits until `reorder_depth` more have come. No clock is involved."""

    name, switches = "reorder", ("reorder",)

    def restart(self) -> None:
        self._held: Batch | None = None
        self._waits: Integers = np.empty(0, np.int64)  # for each, the index that it leaves after

    def apply(self, batch: Batch, settings: LinkSettings) -> Batch:
        chosen = self.pick(per_frame(settings.reorder, batch))
        if self._held is None and not chosen.any():
            return batch
        self.counters["frames"] += int(np.count_nonzero(chosen))
        depth = per_frame(settings.reorder_depth, batch).astype(np.int64)
        follows = np.concatenate((self._waits, np.arange(len(batch)) + chosen * depth))
        waited = np.concatenate((np.ones(len(self._waits), np.bool_), chosen))
        order = np.argsort(2 * follows + waited, kind="stable")
        leaving, staying = np.split(order, [np.count_nonzero(follows < len(batch))])

        frames = batch if self._held is None else self._held.join(batch)
        self._held = frames.select(staying) if len(staying) else None
        self._waits = follows[staying] - len(batch)
        return frames.select(leaving).but(at=batch.at[follows[leaving]])

    def flush(self, now: float) -> Batch | None:
        held = self._held
        self.restart()
        return held and held.but(at=np.full(len(held), now))
