"""Cut a source into numbered frames. No clock and no socket, so pacing cannot change a sample."""

from math import nan
from typing import Protocol

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.limits import MAX_SEQ
from chaoslink.stream.protocol.telemetry import Status
from sender.settings import SenderSettings


class SampleSource(Protocol):
    @property
    def dt(self) -> float: ...

    def read(self, count: int, /) -> Floats:
        """The next samples, NaN where one is lost. Fewer than asked for means the end."""


class Framer:
    """Numbers the samples of one run, and closes the run when its duration is over."""

    def __init__(self, dt: float, settings: SenderSettings, run: str) -> None:
        self.dt, self.settings, self.run = dt, settings, run
        self.total = _total(settings.duration, dt)  # None for an endless run
        self.samples = 0
        self.ended = False

    def cut(self, y: Floats, last: bool = False) -> Batch:
        """Frames of the next samples, and the end marker if they are the last.

        A frame's `at` is when its last sample is taken, in seconds from the start of the run.
        """
        if self.total is not None and len(y) >= self.total - self.samples:
            y, last = y[: self.total - self.samples], True
        first, self.samples, self.ended = self.samples, self.samples + len(y), last
        return self.frames(first, y, last)

    def frames(self, first: int, y: Floats, last: bool = False) -> Batch:
        """Of samples from number `first` on, also of late ones whose turn has passed."""
        stop = first + len(y)
        seq = np.arange(first, stop, self.settings.frame, dtype=np.int64)
        if last:
            seq = np.append(seq, stop)
        count = np.minimum(stop - seq, self.settings.frame)
        no = np.zeros(len(seq), np.bool_)
        return Batch(
            self.run, self.dt, self.settings.flat_out, y, seq, count,
            t=seq.astype(np.float64) * self.dt, at=(seq + count) / self.settings.true_rate,
            sent=np.full(len(seq), nan), predicted=no, end=count == 0, damaged=no,
        )  # fmt: skip

    def skip(self, count: int) -> None:
        """Pass over lost samples, with no frames for them."""
        self.samples += count if self.total is None else min(count, self.total - self.samples)

    def status(self) -> Status:
        status: Status = {"t": self.samples * self.dt, "run": self.run, "samples": self.samples}
        return status if self.total is None else status | {"total": self.total}


class Sender(Framer):
    """A framer that draws its samples from a source."""

    def __init__(
        self, source: SampleSource, settings: SenderSettings, run: str = "simulated"
    ) -> None:
        super().__init__(source.dt, settings, run)
        self._source = source

    def read(self, frames: int) -> Batch:
        """Up to that many frames. Call it until `ended`."""
        count = frames * self.settings.frame
        if self.total is not None:
            count = min(count, self.total - self.samples)
        y = self._source.read(count)
        return self.cut(y, last=len(y) < count)


def _total(duration: float | None, dt: float) -> int | None:
    if duration is None:
        return None
    if duration / dt > MAX_SEQ:
        raise InputError(f"duration is {duration:g}, too many samples of {dt:g}; shorten it")
    if round(duration / dt) < 1:
        raise InputError(f"duration is {duration:g}, less than one sample of {dt:g}; lengthen it")
    return round(duration / dt)
