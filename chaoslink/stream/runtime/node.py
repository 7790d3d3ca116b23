"""What every node does around its own work: sockets, status, health, and a clean end.

    async def work(node: Node) -> None:
        inlet = await node.subscribe(address)
        core = await node.compute(compile_the_core)
        node.ready(core.status)
        while True: ...

A stop cancels `work`, so `finally` is the place to close files. Times are time.monotonic().
A launched node tells its launcher of these events, as JSON lines on standard output:
"bound" (with `to` and `telemetry`, as bound), "compiling" (with `what`), "ready", and "ended"
(with its last `status`, and `finished`, which is false if it was stopped).
"""

import asyncio
import gc
import json
import logging
import threading
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import AsyncExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field

from chaoslink import launch
from chaoslink.errors import InputError, RunError, printable
from chaoslink.settings import Settings
from chaoslink.stream.protocol import wire
from chaoslink.stream.protocol.accounting import Account
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.telemetry import Status, Trace
from chaoslink.stream.runtime import shutdown
from chaoslink.stream.runtime.batching import TelemetryBatcher
from chaoslink.stream.runtime.control import accepting_changes
from chaoslink.stream.runtime.drops import NodeAccount
from chaoslink.stream.runtime.endpoints import feeds_itself, outlet, require_frames
from chaoslink.stream.runtime.health import Heartbeat
from chaoslink.stream.runtime.ports import Inlet, Outlet
from chaoslink.stream.transports.interface import (
    Publisher,
    TransportSettings,
    publisher,
    require_every_topic,
    subscriber,
)

log = logging.getLogger(__name__)
T = TypeVar("T")
AnyInlet = TypeVar("AnyInlet", bound=Inlet)
Values = Mapping[str, Any]

STATUS_INTERVAL = 0.25  # seconds; also the heartbeat, so far below the default --silence
_NOTABLE_WAIT = 2.0  # seconds; a subscriber that is already running connects well within this


class NodeSettings(Settings):
    name: str | None = Field(
        None, min_length=1, max_length=64, description="The node's name in status and records."
    )
    telemetry: str | None = Field(None, description="An address to publish on for a monitor.")
    subscribers: int | None = Field(
        None, ge=0, description="Wait for this many subscribers on --to before starting."
    )
    monitors: int = Field(
        0, ge=0, description="Wait for this many subscribers on --telemetry before starting."
    )
    control: str | None = Field(
        None, description="A monitor's --control address, to take live changes from."
    )
    until_end: bool = Field(False, description="Exit when the source ends its run.")
    health: Path | None = Field(None, description="A file to touch while samples pass.")


class Node:
    def __init__(self, kind: str, settings: NodeSettings, transport: TransportSettings) -> None:
        self.kind, self.settings, self.transport = kind, settings, transport
        self.name = settings.name or kind
        self._connections = AsyncExitStack()
        self._inlets: list[Inlet] = []
        self._outlet: Outlet | None = None
        self._telemetry: Publisher | None = None
        self._batcher = TelemetryBatcher()
        self._heartbeat = Heartbeat(settings.health) if settings.health else None
        self._account = NodeAccount()
        self._core_status: Callable[[], Values] = dict
        self._extra_status: Status = {}
        self._ready = False
        self.core_is_busy = False

    def run(self, work: "Callable[[Node], Awaitable[None]]") -> Status:
        """Do the work until it is done or the process is told to stop. Returns the last status."""
        # ZeroMQ and aiomqtt both need the selector loop, which is not the default on Windows.
        loop = asyncio.SelectorEventLoop()
        task = loop.create_task(self.serve(work))
        with (
            shutdown.finishing(lambda: loop.call_soon_threadsafe(task.cancel)),
            suppress(asyncio.CancelledError),
        ):
            loop.run_until_complete(task)
        loop.close()
        self.tell("ended", status=self.status(), finished=not task.cancelled())
        return self.status()

    async def serve(self, work: "Callable[[Node], Awaitable[None]]") -> None:
        try:
            async with self._connections:
                await self._open_telemetry()
                await self._work_and_report(work)
                where = f" on {self._outlet.publisher.address}" if self._outlet else ""
                with self._noting_a_wait(
                    f"waiting for subscribers{where} to take the last messages"
                ):
                    await self._connections.aclose()
        finally:
            self._account.log_new_causes()

    async def _open_telemetry(self) -> None:
        for address in filter(None, (self.settings.telemetry, self.settings.control)):
            require_every_topic(address)
        if self.settings.telemetry:
            opening = publisher(self.settings.telemetry, self.transport, self.name, self.kind)
            self._telemetry = await self._connections.enter_async_context(opening)

    async def _work_and_report(self, work: "Callable[[Node], Awaitable[None]]") -> None:
        reporting = asyncio.create_task(self._report_status())
        finished = False
        try:
            await work(self)
            finished = True
            self.expect_end()
        finally:
            reporting.cancel()
            self._account.end()
            await self.send_status({"ended": True, "stopped": not finished}, wait=finished)

    def include(self, *accounts: Account) -> None:
        """Count these in the node's status, log and summary."""
        self._account.parts += accounts

    def expect_end(self) -> None:
        """The input has ended, so a broker that is away is waited for only a while longer."""
        if self._outlet:
            self._outlet.publisher.expect_end()
        if self._telemetry:
            self._telemetry.expect_end()

    def require_delivery(self) -> None:
        """After the work: raises if samples were lost by giving up on a broker."""
        out = self._outlet
        if out and out.publisher.gave_up and out.unsent_samples:
            raise RunError(
                f"gave up on the broker at {printable(out.publisher.address, 200)}, with "
                f"{out.unsent_samples} samples unsent; start it first, or raise --silence"
            )

    async def subscribe(
        self,
        address: str,
        kind: type[AnyInlet] = Inlet,  # type: ignore[assignment]
    ) -> AnyInlet:
        require_frames(address)
        if self._outlet and feeds_itself(address, self._outlet.publisher.address):
            raise InputError(
                f"--from and --to are both {self._outlet.publisher.address}, so the node would "
                "feed itself; give --to another port or topic"
            )
        opening = subscriber(address, ["signal"], self.transport)
        inlet = kind(await self._connections.enter_async_context(opening))
        self._inlets.append(inlet)
        self.include(inlet.account, inlet.subscriber.account)
        return inlet

    async def publish(self, address: str, flat_out: bool = False) -> Outlet:
        """A source that will run `flat_out` says so, to be refused where nothing holds it back."""
        opening = outlet(
            address, self.transport, self.name, self.settings.subscribers, flat_out, self.kind
        )
        self._outlet = await self._connections.enter_async_context(opening)
        self._account.outlet = self._outlet
        return self._outlet

    def bound(self) -> None:
        """Tell the launcher the addresses. Call it before anything that waits for a peer."""
        self.tell(
            "bound",
            to=self._outlet and self._outlet.publisher.address,
            telemetry=self._telemetry and self._telemetry.address,
        )

    async def wait_for_peers(self, timeout: float | None = 0.0) -> None:  # noqa: ASYNC109
        """Wait for the monitors and subscribers that the settings ask for.

        If they name no number of subscribers, wait `timeout` seconds for one; None is for ever.
        """
        if self._telemetry and self.settings.monitors:
            await self._telemetry.subscribed(self.settings.monitors, topic="status")
        count = self.settings.subscribers
        if not self._outlet or count == 0 or (count is None and timeout == 0):
            return
        out = self._outlet.publisher
        with (
            self._noting_a_wait(f"waiting for a subscriber on {out.address}"),
            suppress(TimeoutError),
        ):
            async with asyncio.timeout(None if count else timeout):
                await (out.subscribed(count) if count else out.anyone())

    @contextmanager
    def _noting_a_wait(self, message: str) -> Iterator[None]:
        notice = asyncio.get_running_loop().call_later(_NOTABLE_WAIT, self.note, "%s", message)
        try:
            yield
        finally:
            notice.cancel()

    async def wait_for_release(self) -> None:
        """Wait until the launcher, if there is one, lets the stream begin."""
        await self.compute(shutdown.await_release)

    async def compute(self, function: Callable[[], T]) -> T:
        """Run slow work, such as compiling, in a thread that a stop need not wait for."""
        result: Future[T] = Future()
        result.set_running_or_notify_cancel()

        def call() -> None:
            try:
                result.set_result(function())
            except BaseException as error:
                result.set_exception(error)

        threading.Thread(target=call, daemon=True).start()
        return await asyncio.wrap_future(result)

    async def compute_in_core(self, function: Callable[[], T]) -> T:
        """As `compute`, for work that changes the core. Status stands still meanwhile.

        After a stop `core_is_busy` stays true, because the thread may still be at work.
        """
        status, last = self._core_status, self._core_status()
        self._core_status, self.core_is_busy = lambda: last, True
        result = await self.compute(function)
        self._core_status, self.core_is_busy = status, False
        return result

    def ready(self, status: Callable[[], Values], *settings: Settings) -> None:
        """Begin publishing `status()`, with the settings that would repeat this node's work."""
        self._core_status = status
        if settings:
            values = {name: value for group in settings for name, value in group.dump().items()}
            self._extra_status = {"settings": json.dumps(values)}
        self._ready = True
        gc.freeze()  # a full collection of the compiler's objects would pause the stream
        self.tell("ready")

    async def accept_changes(
        self, apply: Callable[[Values], int], prepare: Callable[[Values], None] | None = None
    ) -> None:
        """Take live changes from the monitor, if the settings name one. Call it after `ready`.

        `prepare` does a change's slow part in a thread, so that the stream goes on meanwhile.
        """

        async def change(values: Values) -> int:
            if prepare:
                await self.compute(lambda: prepare(values))
            return apply(values)

        async def answer(entries: Status) -> None:
            self._extra_status |= entries
            await self.send_status()

        if self.settings.control:
            requests = accepting_changes(
                self.settings.control, self.transport, self.status, change, answer
            )
            await self._connections.enter_async_context(requests)

    def progress(self) -> None:
        """Samples have passed through. Only this keeps the health file fresh."""
        if self._heartbeat:
            self._heartbeat.progress(time.monotonic())

    def status(self) -> Status:
        status: Status = {"node": self.name, "kind": self.kind, "t": 0.0, **self._core_status()}
        if self._inlets:
            status["malformed"] = sum(i.malformed + i.subscriber.dropped for i in self._inlets)
            status["reconnects"] = sum(i.subscriber.reconnects for i in self._inlets)
        if self._outlet:
            status["unsent"] = self._outlet.publisher.dropped
            status["unsent_samples"] = self._outlet.unsent_samples
        return status | self._account.status()

    async def send_status(self, more: Status | None = None, wait: bool = False) -> None:
        await self._send_gathered(wait, at_once=True)  # no status may be ahead of its samples
        status = self.status() | (more or {})
        if self._outlet:
            await self._outlet.send_status(status)
        if self._telemetry and self._ready:
            payload = wire.encode_status(status | self._extra_status)
            await self._telemetry.send("status", [payload], wait=wait)

    async def send_traces(self, traces: Sequence[Trace], wait: bool) -> None:
        if self._telemetry and traces:
            self._batcher.traces += traces
            await self._send_gathered(wait, at_once=wait)

    async def send_truth(self, batch: Batch) -> None:
        if self._telemetry:
            self._batcher.truth.append(batch)
            await self._send_gathered(batch.flat_out, at_once=batch.flat_out)

    async def _send_gathered(self, wait: bool, at_once: bool) -> None:
        now = time.monotonic()
        if self._telemetry and (at_once or self._batcher.is_due(now)):
            for topic, payloads in self._batcher.take(now):
                await self._telemetry.send(topic, payloads, wait=wait)

    def note(self, message: str, *values: object) -> None:
        """Log a line for someone who started this node by hand. A launcher has its own display."""
        if not launch.launched():
            log.info(message, *values)

    def tell(self, event: str, **details: object) -> None:
        """Send an event to the launcher, if there is one."""
        launch.tell(event, **details)

    async def _report_status(self) -> None:
        """Status on --to is also how a subscriber tells an idle node from a dead connection."""
        while True:
            if self._heartbeat:
                self._heartbeat.beat_if_flowing(time.monotonic())
            self._account.log_new_causes()
            await self.send_status()
            await asyncio.sleep(STATUS_INTERVAL)
