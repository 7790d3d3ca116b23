"""The command line of every process in a run: its settings, and the addresses that join them."""

import errno
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from chaoslink.settings import Settings
from repeater.flags import as_flags
from repeater.monitor.settings import MonitorSettings
from repeater.rig.node_plan import NodePlan
from repeater.rig.scenario import Scenario

_COMMANDS = {"sender": "send", "receiver": "receive"}

Wired = list[tuple[NodePlan, list[str]]]


class WiringSettings(Settings):
    transport: Literal["zeromq", "udp"] = Field(
        "zeromq", description="What carries the signal from node to node: zeromq or udp."
    )

    @field_validator("transport", mode="before")
    @classmethod
    def _by_scheme_too(cls, name: object) -> object:
        return "zeromq" if name in ("tcp", "zmq") else name


@contextmanager
def wired(
    scenario: Scenario,
    record: Path,
    expected: int | None = None,
    wiring: WiringSettings | None = None,
) -> Iterator[Wired]:
    """Every node with its arguments, in chain order, and the monitor last.

    `expected` is the number of samples for the progress bar, where the sender does not know it.
    """
    with ExitStack() as ports:
        over_udp = wiring is not None and wiring.transport == "udp"
        nodes = _wire(scenario, record, expected, lambda scheme: _reserve(ports, scheme), over_udp)
        # On Linux a node can listen on a port that we keep bound, so no other program takes it.
        if sys.platform != "linux":
            ports.close()
        yield nodes


def _reserve(ports: ExitStack, scheme: str) -> str:
    """A UDP port cannot be kept for its node, but holding its number keeps other runs off it."""
    while True:
        holder = ports.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        if scheme == "tcp" or _is_free_for_udp(holder.getsockname()):
            return f"{scheme}://127.0.0.1:{holder.getsockname()[1]}"


def _is_free_for_udp(place: tuple[str, int]) -> bool:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(place)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            return False
    return True


def _wire(
    scenario: Scenario,
    record: Path,
    expected: int | None,
    address: Callable[[str], str],
    over_udp: bool,
) -> Wired:
    nodes, watched = [], []
    sources: list[str] = []  # one for each node that reads the latest hop
    control = address("tcp") if scenario.monitor[MonitorSettings].dashboard else None
    for node in scenario.nodes:
        values: dict[str, Any] = {"name": node.name, "telemetry": address("tcp"), "monitors": 1}
        watched.append(f"--from={values['telemetry']}")
        if sources:
            values |= {"from": sources.pop(), "until_end": True, "control": control}
        if node.kind != "receiver":
            readers = len(scenario.receivers) if node is scenario.path[-1] else 1
            if over_udp:
                sources = [address("udp") for _ in range(readers)]
                values["to"] = ",".join(sources)
            else:
                sources = [address("tcp")] * readers
                values |= {"to": sources[0], "subscribers": readers}
        nodes.append((node, _arguments(node, values)))
    values = {"out": record, "until_end": True, "samples": expected, "control": control}
    return [*nodes, (scenario.monitor, _arguments(scenario.monitor, values) + watched)]


def _arguments(node: NodePlan, values: dict[str, Any]) -> list[str]:
    return [_COMMANDS.get(node.kind, node.kind), *as_flags(values | node.dump())]
