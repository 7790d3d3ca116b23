"""How a node knows that `repeater run` started it, and not a person."""

import os

LAUNCHED = "REPEATER_LAUNCHED"  # 1 in every process that a launcher starts
HELD = "REPEATER_HELD"  # 1 if a source must wait for a byte on standard input before it streams


def launched() -> bool:
    return os.environ.get(LAUNCHED) == "1"
