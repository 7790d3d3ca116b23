import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from chaoslink import launch
from chaoslink.stream.runtime.node import Node, NodeSettings
from chaoslink.stream.transports.interface import TransportSettings
from repeater.cli.options import FlagGroup, Json
from repeater.cli.output import print_json
from repeater.monitor.node import MonitorNode
from repeater.monitor.reporting.terminal import print_summary
from repeater.monitor.settings import MonitorSettings

Sources = Annotated[
    list[str],
    typer.Option(
        "--from", metavar="ADDRESS", help="A node's --telemetry address. Repeat it, in chain order."
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(help="The record, added to if it exists. Default: a new one in runs/."),
]
Samples = Annotated[
    int | None, typer.Option(min=1, help="Samples expected, for the progress bar.", metavar="N")
]


def monitor(
    sources: Sources,
    out: Out = None,
    samples: Samples = None,
    as_json: Json = False,
    *,
    settings: MonitorSettings,
    node: Annotated[NodeSettings, FlagGroup(without=("telemetry", "subscribers", "monitors"))],
    transport: TransportSettings,
) -> None:
    """Record and show the error, γ, lock and loss of running nodes."""
    out = out or Path("runs", time.strftime("monitor-%Y%m%d-%H%M%S.db"))
    # A launcher reads this process's standard output, and prints the summary itself.
    screen = sys.stderr if as_json or launch.launched() else sys.stdout
    watcher = MonitorNode(sources, out, settings, screen, samples)
    Node("monitor", node, transport).run(watcher.work)
    if as_json:
        print_json({**watcher.monitor.summary(), "record": out})
    elif not launch.launched():
        print_summary(watcher.monitor.summary())
