"""`publish`: a program of one's own as the source of a stream."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from chaoslink.arrays import Floats
from chaoslink.errors import InputError, printable, suggest
from chaoslink.settings import Settings
from chaoslink.stream.protocol.frames import SOURCE_NAMES, Batch, Frame
from chaoslink.stream.protocol.limits import MAX_DT, MAX_NAME, MAX_SAMPLES_WITH_SIGMA, MIN_DT
from chaoslink.stream.protocol.telemetry import Status
from chaoslink.stream.runtime.endpoints import outlet
from chaoslink.stream.runtime.node import STATUS_INTERVAL
from chaoslink.stream.runtime.ports import Outlet
from chaoslink.stream.transports.interface import TransportSettings
from sender.node import new_run

_FIRST_SUBSCRIBER = 1.0  # seconds; one that is already running connects well within this
_CLOSING_TIMEOUTS = 5  # the end of the run is worth a longer wait than any one frame


class _RunSettings(Settings):
    dt: float = Field(ge=MIN_DT, le=MAX_DT)
    name: str = Field(min_length=1, max_length=MAX_NAME)
    subscribers: int | None = Field(ge=0)
    timeout: float | None = Field(gt=0)


class Publication:
    """One run of samples, numbered from 0. `address` is as bound, and `seq` is the next number."""

    def __init__(self, out: Outlet, settings: _RunSettings) -> None:
        self.address, self.run, self.dt, self.seq = out.publisher.address, new_run(), settings.dt, 0
        self._out, self._settings = out, settings
        self._begun = False
        self._stalled_until = 0.0

    @property
    def dropped(self) -> int:
        """Messages for which there was no room."""
        return self._out.publisher.dropped

    async def send(
        self, samples: ArrayLike, *, sigma: ArrayLike | None = None, source: str | None = None
    ) -> None:
        """Publish the next sample or samples at once. NaN or None marks a lost one.

        `sigma` is the standard deviation of their errors, one number or one for each. `source` is
        "measured" (the default), "regenerated" or "predicted".
        """
        y, seq = _numbers(samples, "samples"), self.seq
        if source not in (None, *SOURCE_NAMES):
            raise InputError(f"source is {printable(source)}; {suggest(str(source), SOURCE_NAMES)}")
        sigmas = None if sigma is None else _sigmas(sigma, len(y))
        whole = Frame(self.run, seq, seq * self.dt, self.dt, y, sigma=sigmas, source=source or "")
        self.seq += len(y)
        for start in range(0, len(y), MAX_SAMPLES_WITH_SIGMA):
            await self._deliver(whole.part(start, start + MAX_SAMPLES_WITH_SIGMA))

    def skip(self, count: int) -> None:
        """Pass over so many lost samples."""
        if not isinstance(count, int | np.integer) or count < 0:
            raise InputError(f"count is {printable(count)}; it must be a whole number of samples")
        self.seq += int(count)

    async def _end(self) -> None:
        self._stalled_until = 0.0
        end = Frame(self.run, self.seq, self.seq * self.dt, self.dt, np.empty(0), end=True)
        await self._deliver(end)

    async def _deliver(self, frame: Frame) -> None:
        """Wait for a slow subscriber. Once one has stalled, go on without it for a while."""
        if not self._begun:
            await self._wait_for_subscribers()
        batches, dropped = Batch.gather([frame], 0.0), self.dropped
        if time.monotonic() >= self._stalled_until:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._settings.timeout):
                    await self._out.send(batches, stamp=True, wait=True)
                    return
        await self._out.send(batches, stamp=True)
        if self.dropped > dropped or time.monotonic() >= self._stalled_until:
            self._stalled_until = time.monotonic() + (self._settings.timeout or 0.0)
        await asyncio.sleep(0)

    async def _wait_for_subscribers(self) -> None:
        out, count = self._out.publisher, self._settings.subscribers
        if count:
            await out.subscribed(count)
        elif count is None:
            with suppress(TimeoutError):
                async with asyncio.timeout(_FIRST_SUBSCRIBER):
                    await out.anyone()
        self._begun = True

    async def _report_status(self) -> None:
        """It tells a subscriber that a quiet connection is alive."""
        while True:
            status: Status = {"node": self._settings.name, "kind": "sender", "run": self.run}
            await self._out.send_status(status | {"t": self.seq * self.dt, "samples": self.seq})
            await asyncio.sleep(STATUS_INTERVAL)


@asynccontextmanager
async def publish(
    address: str,
    dt: float,
    *,
    subscribers: int | None = None,
    timeout: float | None = 1.0,  # noqa: ASYNC109
    name: str = "sender",
    **transport: Any,
) -> AsyncIterator[Publication]:
    """Publish one run of samples. Leaving the block ends it, unless by an exception.

    >>> async with publish("udp://127.0.0.1:5555", dt=0.01) as out:
    ...     await out.send([0.25, 0.31, None, 0.42])

    Parameters
    ----------
    address : any that --to takes.
    dt : stream time between samples. The pace is the caller's to keep.
    subscribers : how many the first `send` waits for. Default: one, for a second at most.
    timeout : seconds that `send` waits for a slow subscriber or broker, which then loses frames.
        With None it waits for ever, and nothing is lost. UDP never waits.
    name : the source's name in its status.
    transport : keys, passwords and the like, named as their flags: `udp_secret_file="secret"`.
    """
    given = {"dt": dt, "name": name, "subscribers": subscribers, "timeout": timeout}
    settings = _RunSettings.parse(given)
    async with AsyncExitStack() as stack:
        opening = outlet(address, TransportSettings.parse(transport), name, subscribers, False)
        publication = Publication(await stack.enter_async_context(opening), settings)
        stack.callback(asyncio.create_task(publication._report_status()).cancel)
        yield publication
        await publication._end()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout and _CLOSING_TIMEOUTS * max(timeout, 1.0)):
                await stack.aclose()


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        numbers = np.array(values, np.float64, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, with NaN or None for a lost one") from None
    if numbers.ndim != 1:
        raise InputError(f"{name} have the shape {numbers.shape}; give one flat sequence")
    return numbers


def _sigmas(sigma: ArrayLike, count: int) -> Floats:
    sigmas = _numbers(sigma, "sigmas")
    if len(sigmas) not in (1, count) or (sigmas < 0).any():
        raise InputError(f"give one sigma, or one for each of the {count} samples; none below 0")
    return np.resize(sigmas, count)
