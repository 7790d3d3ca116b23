"""A node's health is the age of a file, which it touches only while samples pass through it."""

import os
import time
from contextlib import suppress
from pathlib import Path

from chaoslink.errors import InputError, printable


class Heartbeat:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            path.touch()
            self._clear_time()
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(
                f"cannot write the health file {printable(path)} ({cause}); "
                "choose a place that can be written, such as /dev/shm/health"
            ) from None

    def beat(self) -> None:
        with suppress(OSError):  # the check then fails, which is the right report
            self._path.touch()

    def _clear_time(self) -> None:
        """A file that an earlier process touched must not make this one look healthy."""
        os.utime(self._path, (0, 0))


def seconds_since_beat(path: Path) -> float | None:
    """None if the node has made no progress yet."""
    try:
        beat = path.stat().st_mtime
    except (OSError, ValueError):
        return None
    return time.time() - beat if beat else None
