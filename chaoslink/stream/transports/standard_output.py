"""Standard output as a publisher. A slow reader holds the node back, as in any pipeline."""

import asyncio
import os
import sys
from collections.abc import Sequence

from chaoslink.errors import RunError
from chaoslink.stream.transports.address import STANDARD_OUTPUT


class StandardOutput:
    def __init__(self, header: bytes) -> None:
        self.address = STANDARD_OUTPUT
        self.dropped = self.dropped_samples = 0
        self._header = header  # goes out with the first message, so a refused command prints none

    async def send(self, topic: str, payloads: Sequence[bytes], wait: bool = False) -> None:
        if topic != "signal":
            return
        rest, self._header = memoryview(b"".join([self._header, *payloads])), b""
        try:
            while rest:
                rest = rest[os.write(sys.stdout.fileno(), rest) :]
        except BrokenPipeError:
            raise
        except OSError as error:
            raise RunError(
                f"cannot write to standard output ({error.strerror}); the rows so far are kept, "
                "so free some space or send it elsewhere"
            ) from None
        if wait:
            await asyncio.sleep(0)  # a source that runs flat out must let the loop handle a stop

    async def subscribed(self, count: int, topic: str = "signal") -> None:
        """Its one reader is there from the start."""

    async def anyone(self) -> None:
        """Likewise."""
