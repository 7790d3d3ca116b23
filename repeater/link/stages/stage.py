"""What every stage has: a name, a random stream, counters and the settings that switch it on.

A stage keeps two rules. Its result does not depend on how frames are split into batches. And a
frame for which it is switched off draws no random number and leaves no state behind, so a stage
that is switched on by hand behaves as if it had followed a schedule from the start.
"""

from abc import ABC, abstractmethod
from collections import Counter
from functools import cached_property
from typing import ClassVar

import numpy as np

from chaoslink.arrays import Flags, Floats
from chaoslink.schedule import Schedule
from chaoslink.seeds import generator
from chaoslink.stream.protocol.frames import Batch
from repeater.link.settings import LinkSettings


class Stage:
    name: ClassVar[str]
    switches: ClassVar[tuple[str, ...]]  # while these have their defaults, the link skips the stage

    def __init__(self, seed: int, link: str) -> None:
        self._seed, self._link = seed, link
        self.counters: Counter[str] = Counter()
        self.restart()

    def restart(self) -> None:
        """Forget the signal so far, because another run begins."""

    @cached_property
    def random(self) -> np.random.Generator:
        return generator(self._seed, self._link, self.name)

    def pick(self, share: Floats) -> Flags:
        """Choose each frame with its own probability."""
        picked = share > 0
        picked[picked] = self.random.random(np.count_nonzero(picked)) < share[picked]
        return picked


class SignalStage(Stage, ABC):
    # True if it only multiplies, by a gain that depends on time alone. It then scales `sigma` too.
    is_gain: ClassVar[bool] = False

    @abstractmethod
    def apply(self, y: Floats, entered: Batch, settings: LinkSettings) -> Floats:
        """New values for `y`, which is what the earlier stages made of `entered.y`."""


class PacketStage(Stage, ABC):
    # True if it only drops frames, and goes by nothing but their sample numbers and their order.
    only_loses: ClassVar[bool] = False

    @abstractmethod
    def apply(self, batch: Batch, settings: LinkSettings) -> Batch:
        """The frames that go on. There is at least one in `batch`, and no marker."""

    def flush(self, now: float) -> Batch | None:
        """Give up the frames that wait for later ones."""
        return None

    def lose(self, batch: Batch, lost: Flags) -> Batch:
        if not (frames := int(np.count_nonzero(lost))):
            return batch
        self.count_lost(batch, lost)
        return batch.select(~lost) if frames < len(batch) else batch.emptied()

    def count_lost(self, batch: Batch, lost: Flags) -> None:
        self.counters["lost_frames"] += int(np.count_nonzero(lost))
        self.counters["lost"] += int(batch.count @ lost)


def per_frame(schedule: Schedule, batch: Batch) -> Floats:
    """A setting at the first sample of each frame."""
    if schedule.constant:
        return np.full(len(batch), schedule.values[0])
    return schedule.at(batch.seq.astype(np.float64) * batch.dt)


def per_sample(schedule: Schedule, batch: Batch) -> Floats:
    """A setting at each sample; just one value, to broadcast, if it holds for the whole batch."""
    level: float | None = schedule.values[0]
    if not schedule.constant:
        level = schedule.level(batch.seq.min() * batch.dt, (batch.stop - 1) * batch.dt)
    return schedule.at(sample_times(batch)) if level is None else np.array([level])


def sample_times(batch: Batch) -> Floats:
    return batch.numbers().astype(np.float64) * batch.dt
