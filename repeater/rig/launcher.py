"""A scenario as real processes, joined by ZeroMQ on loopback.

Every node starts at once. The sender is held back until all are subscribed and compiled, so no
sample is lost at the start. The end of the stream then travels down the chain and ends each node.
"""

import logging
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from math import inf
from pathlib import Path

from rich.console import Console

from chaoslink.errors import InputError, RunError
from chaoslink.stream.stopping import GRACE
from repeater.link.settings import LinkSettings
from repeater.monitor.reader import read_record
from repeater.monitor.settings import MonitorSettings
from repeater.rig import records
from repeater.rig.child import Child
from repeater.rig.outcome import Outcome
from repeater.rig.scenario import Scenario
from repeater.rig.wiring import wired
from sender.settings import SenderSettings

log = logging.getLogger(__name__)

MOST_PROCESSES = 64  # at over 100 MB each

_POLL = 0.02  # seconds
_HEAD_START = 0.1  # seconds that a node gets to stop in, before the one that feeds it is asked
_BACKLOG = 60.0  # seconds to work off what is queued when the sender ends
_JITTERS = 100  # standard deviations that even the heaviest tail all but never reaches
_RELOAD = 3.0  # seconds without a browser that are not yet a goodbye


class Launcher:
    def __init__(self, scenario: Scenario) -> None:
        if (count := len(scenario.nodes) + 1) > MOST_PROCESSES:
            raise InputError(
                f"this chain takes {count} processes, and run starts at most {MOST_PROCESSES}; "
                "have fewer hops or receivers, or use simulate"
            )
        scenario.monitor[MonitorSettings].check()
        # A page with controls is no use once the stream is over, so a run whose length is left
        # open goes on for as long as someone is watching.
        self._for_viewers = (
            scenario.lacks_duration
            and not scenario.sender[SenderSettings].flat_out
            and scenario.monitor[MonitorSettings].dashboard is not None
        )
        self.scenario = scenario if self._for_viewers else scenario.timed()
        self._children: list[Child] = []  # in chain order, and the monitor last
        self._live = sys.stderr.isatty()  # then the monitor draws on the terminal itself
        self._released = False
        self._last_moment = self._end_due = inf

    def run(self, record: Path, go_on: Callable[[], bool] = lambda: True) -> Outcome:
        """Run to the end, or until `go_on` says no. `record` is a path from `records.claim`."""
        records.writer(record, self.scenario).close()
        expected = self.scenario.default_samples if self._for_viewers else None
        with wired(self.scenario, record, expected) as nodes, ExitStack() as started:
            if self._live:
                log.info("starting %d processes; a new system is compiled first", len(nodes))
                started.callback(Console(stderr=True).show_cursor)  # a killed monitor cannot
            for node, arguments in nodes:
                on_terminal = self._live and node.kind == "monitor"
                self._children.append(Child(node.name, arguments, on_terminal))
                started.callback(self._children[-1].kill)
            if failed := self._watch(self._is_ready, go_on):
                self._stop()
                raise _error(failed)
            if go_on():
                self._release()
            failed = self._watch(self._is_over, go_on)
            # An endless run has no other end than its user's word.
            interrupted = not (failed or go_on() or self._is_over() or self.scenario.endless)
            failure = failed.fate if failed else self._straggler()
            self._stop()
        if failed and failed.status == 2:
            raise _error(failed)
        self._pass_logs_on()
        with read_record(record) as opened:
            summary = opened.summary()
        return Outcome.of(self.scenario, summary, record, interrupted, failure)

    def _watch(self, done: Callable[[], bool], go_on: Callable[[], bool]) -> Child | None:
        """Wait until `done`, until `go_on` says no, or until a node fails, which is returned."""
        while go_on():
            over = done()
            if failed := [child for child in self._children if child.failed]:
                return failed[0]
            if over:
                break
            # The live display would draw over them, and a refusal at the start stands alone.
            if self._released and not self._live:
                self._pass_logs_on()
            time.sleep(_POLL)
        return None

    def _is_ready(self) -> bool:
        ready = all("ready" in child.events for child in self._children)
        for page in ("dashboard", "metrics"):
            if served := self._children[-1].events.pop(page, None):
                log.info("%s: %s", page, served["url"])
                if page == "dashboard" and not (ready or self._live):
                    log.info("waiting for the nodes; a new system is compiled first")
        return ready

    def _release(self) -> None:
        self._children[0].release()
        self._released = True
        if self._for_viewers:
            seconds = self.scenario.default_samples / self.scenario.pace
            self._last_moment = time.monotonic() + seconds

    def _is_over(self) -> bool:
        now = time.monotonic()
        if self._children[-1].events.get("viewers", {}).get("count"):
            self._last_moment = max(self._last_moment, now + _RELOAD)
        if self._end_due == inf and self._children[0].status is not None:
            self._end_due = now + _time_to_drain(self.scenario)
        ended = all(child.status is not None for child in self._children)
        return ended or now > min(self._last_moment, self._end_due)

    def _straggler(self) -> str | None:
        """A paced stream waits for nobody, so a node that is too slow can lose even its end."""
        late = [child.name for child in self._children if child.status is None]
        if late and time.monotonic() > self._end_due:
            return f"the end of the stream never reached {late[0]}; lower --rate, or make it max"
        return None

    def _stop(self) -> None:
        """From the far end back, so that no node takes the stop for an outage; the monitor last."""
        *nodes, monitor = self._children
        for child in reversed(nodes):
            child.stop(_HEAD_START)
        deadline = time.monotonic() + GRACE
        for child in nodes:
            child.stop(deadline - time.monotonic())
        monitor.stop(2 * GRACE)

    def _pass_logs_on(self) -> None:
        for child in self._children:
            while child.lines:
                line = child.lines.popleft()
                if child is self._children[-1]:
                    log.info("%s", line)
                else:
                    log.warning("%s: %s", child.name, line.removeprefix("warning: "))


def _time_to_drain(scenario: Scenario) -> float:
    """Seconds after the sender's end by which every node should have ended."""
    sender = scenario.sender[SenderSettings]
    if sender.flat_out:
        return inf
    return _BACKLOG + sum(
        max(link.delay.values)
        + _JITTERS * max(link.jitter.values)
        + (max(link.queue_limit.values) + 1) * sender.frame / min(link.rate_limit.values)
        for link in (node[LinkSettings] for node in scenario.path[::2])
    )


def _error(child: Child) -> Exception:
    return InputError(child.complaint or child.fate) if child.status == 2 else RunError(child.fate)
