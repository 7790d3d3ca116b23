"""`subscribe`: a program of one's own at the far end of a stream."""

from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, Self

from chaoslink.stream.protocol.frames import Frame
from chaoslink.stream.runtime.endpoints import require_frames
from chaoslink.stream.runtime.ports import LONGEST_WAIT, Inlet
from chaoslink.stream.transports.interface import TransportSettings, subscriber


class Subscription:
    """The frames that hold samples, in order of arrival. `address` is as bound."""

    def __init__(self, inlet: Inlet, until_end: bool) -> None:
        self.address = inlet.subscriber.address
        self._inlet, self._until_end = inlet, until_end
        self._arrived: deque[Frame] = deque()

    @property
    def malformed(self) -> int:
        """Messages that were skipped: unreadable, forged, or more than there was room for."""
        return self._inlet.malformed + self._inlet.subscriber.dropped

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Frame:
        """Cancelling it loses nothing, so it may be given a timeout."""
        while True:
            while not self._arrived:
                self._arrived += await self._inlet.frames(LONGEST_WAIT)
            frame = self._arrived.popleft()
            if len(frame.y):
                if frame.end:
                    self._arrived.appendleft(frame.part(len(frame.y)))
                return frame if frame.y.flags.writeable else frame._replace(y=frame.y.copy())
            if frame.end and self._until_end:
                raise StopAsyncIteration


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
