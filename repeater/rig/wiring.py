"""The command line of every process in a run: its settings, and the addresses that join them."""

import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from repeater.flags import as_flags
from repeater.monitor.settings import MonitorSettings
from repeater.rig.node_plan import NodePlan
from repeater.rig.scenario import Scenario

_COMMANDS = {"sender": "send", "receiver": "receive"}

Wired = list[tuple[NodePlan, list[str]]]


@contextmanager
def wired(scenario: Scenario, record: Path, expected: int | None = None) -> Iterator[Wired]:
    """Every node with its arguments, in chain order, and the monitor last.

    `expected` is the number of samples for the progress bar, where the sender does not know it.
    """
    with ExitStack() as ports:
        nodes = _wire(scenario, record, expected, lambda: _reserve(ports))
        # On Linux a node can listen on a port that we keep bound, so no other program takes it.
        if sys.platform != "linux":
            ports.close()
        yield nodes


def _reserve(ports: ExitStack) -> str:
    holder = ports.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return f"tcp://127.0.0.1:{holder.getsockname()[1]}"


def _wire(
    scenario: Scenario, record: Path, expected: int | None, address: Callable[[], str]
) -> Wired:
    nodes, watched, source = [], [], None
    control = address() if scenario.monitor[MonitorSettings].dashboard else None
    for node in scenario.nodes:
        values: dict[str, Any] = {"name": node.name, "telemetry": address(), "monitors": 1}
        watched.append(f"--from={values['telemetry']}")
        if source:
            values |= {"from": source, "until_end": True, "control": control}
        if node.kind != "receiver":
            source = address()
            readers = len(scenario.receivers) if node is scenario.path[-1] else 1
            values |= {"to": source, "subscribers": readers}
        nodes.append((node, _arguments(node, values)))
    values = {"out": record, "until_end": True, "samples": expected, "control": control}
    return [*nodes, (scenario.monitor, _arguments(scenario.monitor, values) + watched)]


def _arguments(node: NodePlan, values: dict[str, Any]) -> list[str]:
    return [_COMMANDS.get(node.kind, node.kind), *as_flags(values | node.dump())]
