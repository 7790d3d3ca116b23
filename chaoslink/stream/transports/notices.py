"""Warnings about a connection, which retries would otherwise repeat many times a second."""

import errno
import logging
import time

from chaoslink.errors import printable
from chaoslink.stream.protocol.limits import MAX_BYTES

log = logging.getLogger(__name__)

TOO_LARGE = f"skipped a message of over {MAX_BYTES} bytes; send smaller frames"

_REPEAT_AFTER = 30.0  # seconds; lasting trouble shows in a log's tail, yet does not fill it
_LISTENING_REMEDIES = {
    errno.EADDRINUSE: "the port is in use; stop the program that has it, or choose another",
    errno.EACCES: "the port is reserved; choose another, above 1023",
}


def listening_remedy(number: int | None) -> str:
    """What to do about the system's error of this number, when a port cannot be bound."""
    no_such_address = "this machine has no such address; use 127.0.0.1, or * for all"
    return _LISTENING_REMEDIES.get(number or 0, no_such_address)


class ConnectionLog:
    def __init__(self, address: object) -> None:
        self._address = printable(address, 200)
        self._logged_at: dict[str, float] = {}
        self._troubled = False

    def warn(self, text: str, detail: str = "") -> None:
        """Log trouble, unless the same `text` was logged lately. `detail` may vary freely."""
        now = time.monotonic()
        if text not in self._logged_at or now - self._logged_at[text] >= _REPEAT_AFTER:
            self._logged_at[text] = now
            self._troubled = True
            log.warning("%s: %s%s", self._address, text, detail and f" ({printable(detail, 200)})")

    def recovered(self, text: str) -> None:
        """Log the end of trouble, if its beginning was logged."""
        if self._troubled:
            self._troubled = False
            log.info("%s: %s", self._address, text)
