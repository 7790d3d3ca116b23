"""The entry point, and the table of commands.

Command NAME is the function NAME in the module repeater.cli.NAME, which is imported only when
it is called. This file imports next to nothing, so that a node obeys signals from its first moment.
"""

import os
import sys

from chaoslink.allocator import keep_freed_memory
from chaoslink.stream.runtime import open_files, shutdown
from repeater.cli import standard_streams

COMMANDS = {
    "run": "Start every node as its own process, then watch, record and sum up.",
    "simulate": "Do the same in one process, with no sockets and no waiting.",
    "send": "Publish a chaotic signal, a recording or a live sensor.",
    "link": "Pass a stream on with loss, delay, attenuation and noise.",
    "relay": "Regenerate a stream at full amplitude, and bridge its gaps.",
    "receive": "Lock onto a stream, and estimate the signal that was sent.",
    "fill": "Fill the gaps in a file of readings or in live sensors, with error bars.",
    "learn": "Learn a model from a recording, with no equations.",
    "fit": "Fit a system file to a recording.",
    "systems": "List the catalogue of systems, or show one of them.",
    "keygen": "Make key pairs that encrypt ZeroMQ links.",
    "monitor": "Record and show the error, γ, lock and loss of running nodes.",
    "set": "Change a link or a receiver while it runs.",
    "report": "Make an HTML page or a figure from records.",
    "export": "Write a record as CSV, NPZ, JSON Lines or a scenario.",
    "stability": "Find the γ that synchronize a system, and its Lyapunov spectrum.",
    "sweep": "Vary settings over many seeds, or find where lock breaks.",
    "paper": "Draw the paper's nine figures, and check its claims.",
    "health": "Exit 0 if a node is making progress, and 1 if not.",
}
NODES = {"send", "link", "relay", "receive", "monitor"}


def main() -> None:
    standard_streams.prepare()
    arguments = sys.argv[1:]
    if arguments and arguments[0] in NODES:
        shutdown.watch()
    if arguments and arguments[0] in (*NODES, "fill"):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # none multiplies large matrices
    keep_freed_memory()
    open_files.raise_limit()
    try:
        from repeater.cli.app import execute

        status = execute(arguments, COMMANDS)
    except KeyboardInterrupt:
        status = 130
    if shutdown.is_watching():  # as `fill` is too, with a live source
        shutdown.leave(status)
    sys.exit(status)
