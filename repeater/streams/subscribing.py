"""`subscribe`: a program of one's own at the far end of a stream."""

import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from math import inf
from typing import Any, Self

from chaoslink.stream.ordering.candidate import LONG_QUIET
from chaoslink.stream.ordering.confirmation import RunFilter
from chaoslink.stream.protocol.arrivals import Arrival
from chaoslink.stream.protocol.frames import Batch, Frame
from chaoslink.stream.runtime.endpoints import require_frames
from chaoslink.stream.runtime.ports import LONGEST_WAIT, Inlet
from chaoslink.stream.transports.interface import TransportSettings, subscriber


class _RunEnd:
    """Tells the end of the run that is being received from a stray end, as a node does."""

    def __init__(self) -> None:
        self._run_filter = RunFilter(keep_late=True)
        self._has_samples = False  # since the last end
        self._ended_run: str | None = None
        # An end that comes before any sample counts only if none follows.
        self._lone_end_due = inf

    def is_at(self, arrival: Arrival) -> bool:
        at, frame = arrival
        if len(frame.y):
            self._has_samples, self._lone_end_due = True, inf
        elif frame.end and not self._has_samples and frame.run != self._ended_run:
            self._ended_run, self._lone_end_due = frame.run, at + LONG_QUIET
        return self._ends_with(self._run_filter.admit(*Batch.gather([frame], at)))

    def is_due(self, now: float) -> bool:
        if now >= self._lone_end_due:
            self._lone_end_due = inf
            return True
        return self._ends_with(self._run_filter.poll(now))

    def _ends_with(self, passed: list[Batch]) -> bool:
        ended = [batch.run for batch in passed if batch.end.any()]
        if not (ended and self._has_samples):
            return False
        self._has_samples, self._ended_run = False, ended[-1]
        return True


class Subscription:
    """The frames that hold samples, in order of arrival. `address` is as bound."""

    def __init__(self, inlet: Inlet, until_end: bool) -> None:
        self.address = inlet.subscriber.address
        self._inlet = inlet
        self._run_end = _RunEnd() if until_end else None
        self._arrived: deque[Arrival] = deque()
        self._to_check: Arrival | None = None  # for whether it ends the run
        self._has_ended = False

    @property
    def malformed(self) -> int:
        """Messages that were skipped: unreadable, forged, or more than there was room for."""
        return self._inlet.malformed + self._inlet.subscriber.dropped

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Frame:
        """Cancelling it loses nothing, so it may be given a timeout."""
        while not self._has_ended:
            if self._to_check:  # only now, so that the check does not delay the frame itself
                arrival, self._to_check = self._to_check, None
                self._has_ended = self._run_end is not None and self._run_end.is_at(arrival)
            elif self._arrived:
                _, frame = self._to_check = self._arrived.popleft()
                if len(frame.y):
                    return frame if frame.y.flags.writeable else frame.but(y=frame.y.copy())
            else:
                await self._receive()
        self._has_ended = False
        raise StopAsyncIteration

    async def _receive(self) -> None:
        frames, now = await self._inlet.frames(LONGEST_WAIT), time.monotonic()
        self._arrived += (Arrival(now, frame) for frame in frames)
        if self._run_end and not frames:  # so the silence is the source's, and not the caller's
            self._has_ended = self._run_end.is_due(now)


@asynccontextmanager
async def subscribe(
    address: str, *, until_end: bool = True, **transport: Any
) -> AsyncIterator[Subscription]:
    """Take the frames of a stream as they arrive, whether or not anyone publishes it yet.

    >>> async with subscribe("udp://127.0.0.1:5555") as frames:
    ...     async for frame in frames:
    ...         print(frame.seq, frame.t, frame.dt, frame.samples, frame.source, frame.sigma)

    `seq` and `t` are those of a frame's first sample, and `sigma` is None if the source gave none.
    A network may lose, repeat or reorder frames; `seq` shows it, and a relay mends it.

    Parameters
    ----------
    address : any that --from takes.
    until_end : the loop ends with the source's run. Another loop then follows the next run.
    transport : keys, passwords and the like, named as their flags: `udp_secret_file="secret"`.
    """
    require_frames(address)
    async with subscriber(address, ["signal"], TransportSettings.parse(transport)) as messages:
        yield Subscription(Inlet(messages), until_end)
