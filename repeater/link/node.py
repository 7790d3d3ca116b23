"""The link as a node: subscribe, impair, publish."""

from collections.abc import Mapping
from typing import Any

from chaoslink.stream.ordering.confirmation import RunFilter
from chaoslink.stream.protocol.accounting import readings_in
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.telemetry import Status
from chaoslink.stream.runtime.forwarding import forward
from chaoslink.stream.runtime.node import Node
from chaoslink.stream.runtime.ports import Inlet
from repeater.link.core import Link
from repeater.link.settings import LinkSettings

# A source may be waiting for this link, so the link gives its own subscriber a moment to join.
SUBSCRIBER_WAIT = 1.0  # seconds


class FilteredLink:
    """A link behind a run filter, so that a stray frame cannot restart its schedules or stages."""

    def __init__(self, settings: LinkSettings, name: str) -> None:
        self._run_filter, self._link = RunFilter(), Link(settings, name)
        self.account = self._run_filter.account

    def push(self, batch: Batch) -> None:
        self._carry(self._run_filter.admit(batch))

    def pop(self, now: float) -> list[Batch]:
        self._carry(self._run_filter.poll(now))
        return self._link.pop(now)

    def next_due(self) -> float | None:
        times = (self._run_filter.next_due(), self._link.next_due())
        return min((time for time in times if time is not None), default=None)

    def change(self, values: Mapping[str, Any]) -> int:
        return self._link.change(values)

    def status(self) -> Status:
        return self._link.status() | {"strays": self._run_filter.strays}

    def _carry(self, admitted: list[Batch]) -> None:
        """The link's own status says what it loses on purpose, and what is in flight."""
        for batch in admitted:
            self.account.passed += readings_in(batch.y)
            self._link.push(batch)


async def carry(node: Node, source: str, to: str, settings: LinkSettings) -> None:
    link = FilteredLink(settings, node.name)
    outlet = await node.publish(to)
    node.bound()
    await node.wait_for_peers(SUBSCRIBER_WAIT)
    inlet: Inlet = await node.subscribe(source)
    node.include(link.account)
    node.ready(link.status, settings)
    await node.accept_changes(link.change)
    node.note("passing %s on to %s", inlet.subscriber.address, outlet.publisher.address)
    await forward(node, inlet, outlet, link)
