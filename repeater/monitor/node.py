"""The monitor as a process: it listens to every node, and writes and shows what it hears."""

import asyncio
import logging
import sys
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack, closing
from importlib import import_module
from pathlib import Path
from typing import TextIO

from chaoslink.allocator import release_freed_memory
from chaoslink.errors import InputError
from chaoslink.stream.runtime import open_files
from chaoslink.stream.runtime.node import Node
from chaoslink.stream.transports.address import Address, parse_address
from chaoslink.stream.transports.credentials import SECRET_KEY_VARIABLE, own_keys
from chaoslink.stream.transports.interface import Publisher, subscriber
from chaoslink.stream.transports.zeromq.contexts import MOST_CONTEXTS
from repeater.monitor.analysis.core import Monitor
from repeater.monitor.analysis.snapshots import LiveView, Snapshot
from repeater.monitor.control import endpoint
from repeater.monitor.listener import TOPICS, Listener
from repeater.monitor.reporting.terminal import Show, display
from repeater.monitor.settings import MonitorSettings
from repeater.monitor.storage.writer import RecordWriter

log = logging.getLogger(__name__)

TICK = 0.2  # seconds between commits and snapshots: smooth to watch, and little to lose
_RELEASE_INTERVAL = 5.0  # seconds between returns of freed memory: seldom enough to cost nothing
_LAST_DRAIN = 0.4  # seconds to read what has arrived, within a stopped node's grace period
# A connection and three ZeroMQ sockets, each of which takes one descriptor on Linux, else two.
_FILES_PER_SOURCE = 4 if sys.platform == "linux" else 7
_FILES_PER_HOST = _FILES_PER_SOURCE + 1  # for a context
_OTHER_FILES = 40  # the record, the control port, and the page with a few browsers


class MonitorNode:
    def __init__(
        self,
        sources: Sequence[str],
        out: Path,
        settings: MonitorSettings,
        screen: TextIO,
        total: int | None = None,
    ) -> None:
        settings.check()
        self._sources = list(dict.fromkeys(sources))
        _require_open_files([parse_address(source) for source in self._sources])
        self._out, self._settings, self._screen, self._total = out, settings, screen, total
        self._token = endpoint.read_token(settings.token_file) if settings.dashboard else None
        self._view = LiveView()
        self._shows: list[Show] = []
        self.monitor = Monitor(sinks=[self._view])

    async def work(self, node: Node) -> None:
        async with AsyncExitStack() as stack:
            subscribers = [
                await stack.enter_async_context(subscriber(source, TOPICS, node.transport))
                for source in self._sources
            ]
            control = node.settings.control
            requests = (await node.publish(control)).publisher if control else None
            record = stack.enter_context(RecordWriter(self._out, keep=self._settings.keep))
            self.monitor.sinks.append(record)
            self.monitor.recorded = record.counts()
            node.bound()
            node.note("recording to %s", self._out)
            self._note_unkeyed_ports(node)
            if self._settings.metrics:
                self._serve_metrics(node, stack, self._settings.metrics)
            if self._settings.dashboard:
                await self._serve_page(node, stack, self._settings.dashboard, requests)
            if not self._settings.quiet:
                self._shows.append(stack.enter_context(display(self._screen, self._total)))
            listener = Listener(self.monitor, subscribers)
            node.ready(lambda: {"malformed": listener.malformed})
            try:
                await self._watch(node, listener, record)
            except asyncio.CancelledError:
                await listener.drain(_LAST_DRAIN)
                self._finish(record)
                raise
            self._finish(record)

    def _note_unkeyed_ports(self, node: Node) -> None:
        """On a private network no node warns of its ports, so the monitor speaks once for all."""
        direct = any(not parse_address(source).has_broker for source in self._sources)
        if node.transport.private_network and direct and own_keys(node.transport) is None:
            node.note(
                "the nodes talk unencrypted on their private networks; to encrypt, set %s",
                SECRET_KEY_VARIABLE,
            )

    def _serve_metrics(self, node: Node, stack: AsyncExitStack, where: Address) -> None:
        from repeater.monitor.reporting import metrics

        url, show = stack.enter_context(metrics.serving(where))
        self._shows.append(show)
        _announce(node, "metrics", url)

    async def _serve_page(
        self, node: Node, stack: AsyncExitStack, where: Address, requests: Publisher | None
    ) -> None:
        listening = stack.enter_context(endpoint.listen(where, "--dashboard"))
        await node.compute(lambda: import_module("repeater.monitor.dashboard.server"))
        from repeater.monitor.control.dispatcher import ChangeDispatcher
        from repeater.monitor.dashboard.access import NEEDS_TOKEN, Access
        from repeater.monitor.dashboard.server import Dashboard

        access = Access.of(where, self._settings.published_on_loopback, self._token)
        if not access.private:
            but = "" if access.token else f", but {NEEDS_TOKEN}"
            log.warning("anyone who can reach the dashboard's port can watch the run%s", but)
        page = stack.enter_context(
            closing(Dashboard(listening, access, ChangeDispatcher(self.monitor, requests)))
        )
        viewers = 0

        def show(snapshot: Snapshot) -> None:
            nonlocal viewers
            page.show(snapshot)
            if page.viewers != viewers:
                node.tell("viewers", count=(viewers := page.viewers))

        self._shows.append(show)
        _announce(node, "dashboard", endpoint.url(listening))

    async def _watch(self, node: Node, listener: Listener, record: RecordWriter) -> None:
        async with asyncio.TaskGroup() as group:
            listening = [group.create_task(listener.listen(i)) for i in range(len(self._sources))]
            released = time.monotonic()
            while not (node.settings.until_end and listener.all_ended):
                await asyncio.sleep(TICK)
                listener.give_up_on_overdue()
                if self._tick(record):
                    node.progress()
                if time.monotonic() - released > _RELEASE_INTERVAL:
                    release_freed_memory()
                    released = time.monotonic()
            for task in listening:
                task.cancel()

    def _tick(self, record: RecordWriter) -> bool:
        """Write and show what has come, and say whether any samples did."""
        snapshot = self._view.snapshot(self.monitor, time.monotonic())
        record.commit_unless_locked(self.monitor)
        for show in self._shows:
            show(snapshot)
        return any(node.curves for node in snapshot.nodes)

    def _finish(self, record: RecordWriter) -> None:
        self.monitor.flush()
        record.commit(self.monitor)
        self._tick(record)


def _require_open_files(sources: Sequence[Address]) -> None:
    """ZeroMQ aborts the process if it runs out of them at the wrong moment."""
    direct = [source for source in sources if not source.has_broker]
    contexts = min(len({source.host for source in direct}), MOST_CONTEXTS)
    needed = _OTHER_FILES + len(sources) - len(direct)
    needed += len(direct) * _FILES_PER_SOURCE + contexts * _FILES_PER_HOST
    if (limit := open_files.limit()) and limit < needed:
        raise InputError(
            f"{len(sources)} sources need about {needed} open files, and the limit is {limit}; "
            "raise it with ulimit -n, or share the sources among several monitors"
        )


def _announce(node: Node, service: str, url: str) -> None:
    node.tell(service, url=url)
    node.note("%s: %s", service, url)
