"""What `run` says before the stream begins: what it will run, and what is being compiled."""

import logging
import sys
import time
from collections.abc import Sequence

from repeater.rig.process import NodeProcess
from repeater.rig.scenario import Scenario

log = logging.getLogger(__name__)

_REMINDER = 5.0  # seconds of silence at most
_CLEAR_LINE = "\r\x1b[K"


class StartLog:
    def __init__(self, shares_terminal: bool) -> None:
        self._shares_terminal = shares_terminal  # with the monitor, which leaves a line unended
        self._began = self._last_line = time.monotonic()
        self._seen: set[str] = set()

    def say(self, message: str, *values: object) -> None:
        if self._shares_terminal:
            sys.stderr.write(_CLEAR_LINE)
        log.info(message, *values)

    def introduce(self, scenario: Scenario) -> None:
        if scenario.description:
            log.info("%s", scenario.description)
        chain = [node.name for node in (scenario.sender, *scenario.path)]
        log.info("%s", " → ".join([*chain, ", ".join(node.name for node in scenario.receivers)]))
        log.info("errors are in standard deviations of the signal, and sigma is in its own units")

    def update(self, processes: Sequence[NodeProcess]) -> None:
        waiting = [process for process in processes if "ready" not in process.events]
        now = time.monotonic()
        for process in waiting:
            what = process.events.get("compiling", {}).get("what")
            if what and what not in self._seen:
                self._seen.add(what)
                self._last_line = now
                self.say("compiling %s, for this and later runs", what)
        if self._seen and waiting and now - self._last_line > _REMINDER:
            self._last_line = now
            self.say(
                "still compiling after %.0f s; %d of %d nodes are ready",
                now - self._began, len(processes) - len(waiting), len(processes),
            )  # fmt: skip
