"""How a node knows that `repeater run` started it, and not a person, and how it reports back."""

import json
import os
import sys
from contextlib import suppress

LAUNCHED = "REPEATER_LAUNCHED"  # 1 in every process that a launcher starts
HELD = "REPEATER_HELD"  # 1 if a source must wait for a byte on standard input before it streams
COMPILER_LOG = "chaoslink.compiler"  # the logger that a person hears of compiling from


def launched() -> bool:
    return os.environ.get(LAUNCHED) == "1"


def tell(event: str, **details: object) -> None:
    """Send an event to the launcher, if there is one."""
    if launched():
        with suppress(OSError):  # the launcher is dead, and this node is about to follow
            # One write, since a thread that compiles may have an event too.
            sys.stdout.write(json.dumps({"event": event, **details}) + "\n")
            sys.stdout.flush()
