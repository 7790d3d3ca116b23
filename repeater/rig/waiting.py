"""What `run` says while its nodes compile."""

import logging
import time
from collections.abc import Sequence

from repeater.rig.process import NodeProcess

log = logging.getLogger(__name__)

_REMINDER = 5.0  # seconds of silence at most


class CompileLog:
    def __init__(self) -> None:
        self._began = self._last_line = time.monotonic()
        self._seen: set[str] = set()

    def update(self, processes: Sequence[NodeProcess]) -> None:
        waiting = [process for process in processes if "ready" not in process.events]
        now = time.monotonic()
        for process in waiting:
            what = process.events.get("compiling", {}).get("what")
            if what and what not in self._seen:
                self._seen.add(what)
                self._last_line = now
                log.info("compiling %s, for this and later runs", what)
        if self._seen and waiting and now - self._last_line > _REMINDER:
            self._last_line = now
            log.info(
                "still compiling after %.0f s; %d of %d nodes are ready",
                now - self._began, len(processes) - len(waiting), len(processes),
            )  # fmt: skip
