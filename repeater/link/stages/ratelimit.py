"""A bottleneck with a queue in front of it."""

from collections import deque
from math import inf

import numpy as np

from chaoslink.stream.protocol.frames import Batch
from repeater.link.settings import LinkSettings
from repeater.link.stages.stage import PacketStage, per_frame

_ROUNDING = 1e-9  # seconds; a frame that leaves as the next arrives has made room for it


class RateLimit(PacketStage):
    """Sends one frame at a time, and drops a frame that finds `queue_limit` others waiting."""

    name, switches = "rate_limit", ("rate_limit",)

    def restart(self) -> None:
        self._leaving: deque[float] = deque()  # when each queued frame will have been sent

    def apply(self, batch: Batch, settings: LinkSettings) -> Batch:
        needs = batch.count / per_frame(settings.rate_limit, batch)
        limits = per_frame(settings.queue_limit, batch)
        queue, times = self._leaving, []
        # Whether a frame finds room depends on the drops before it, so this takes a loop.
        for at, need, limit in zip(batch.at.tolist(), needs.tolist(), limits.tolist(), strict=True):
            while queue and queue[0] <= at + _ROUNDING:
                queue.popleft()
            if not queue and not need:
                times.append(at)
            elif need and len(queue) > limit:
                times.append(inf)
            else:
                queue.append((queue[-1] if queue else at) + need)
                times.append(queue[-1])
        leaves = np.array(times)
        dropped = leaves == inf
        self.counters["microseconds"] += round(1e6 * (leaves - batch.at)[~dropped].sum())
        return self.lose(batch.but(at=leaves), dropped)
