"""Feeds the monitor from the nodes' telemetry, keeping truth and estimates in step.

A flat-out run fills every queue in the chain, so the truth could get further ahead than the
monitor can hold. The listener then stops reading the side that is ahead, whose full queue
slows its sender.
"""

import asyncio
import logging
import time
from math import inf

import numpy as np

from chaoslink.errors import printable
from chaoslink.stream.protocol import wire
from chaoslink.stream.protocol.frames import Block, Frame
from chaoslink.stream.transports.interface import Message, Subscriber
from repeater.monitor.analysis.core import Monitor
from repeater.monitor.analysis.join import HELD_SAMPLES

log = logging.getLogger(__name__)

TOPICS = ("status", "trace", "truth")
_TRUTH_TIMEOUT = (
    0.4  # seconds that a trace waits for its truth; the record is this much behind at worst
)
_STALL_TIMEOUT = 5.0  # seconds after which a flat-out run goes on without a side that sends nothing
_BATCHING_PAUSE = 0.02  # seconds to let a paced stream's messages gather, since batches cost less
_SMALL_BATCH = 64  # messages; after a larger batch the listener is behind, and does not pause


class Listener:
    def __init__(self, monitor: Monitor, subscribers: list[Subscriber]) -> None:
        self.monitor, self.subscribers = monitor, subscribers
        self.malformed = 0
        self._places_heard: set[int] = set()
        self._flat_out_since: float | None = None
        self._run = ""
        self._truth_heard = -inf
        self._traced: dict[str, float] = {}

    @property
    def all_ended(self) -> bool:
        ended = (status.get("ended") is True for status in self.monitor.statuses.values())
        return len(self._places_heard) == len(self.subscribers) and all(ended)

    async def listen(self, place: int) -> None:
        while True:
            messages = await self.subscribers[place].receive()
            topics = self.take(messages, place)
            if self._flat_out_since is None and len(messages) < _SMALL_BATCH:
                await asyncio.sleep(_BATCHING_PAUSE)
            while self._is_ahead(topics):  # noqa: ASYNC110
                await asyncio.sleep(0.005)

    async def drain(self, seconds: float) -> None:
        """Take what has already arrived, for this long at most."""
        deadline = time.monotonic() + seconds
        more = True
        while more and time.monotonic() < deadline:
            more = False
            for place, subscriber in enumerate(self.subscribers):
                more |= bool(self.take(await subscriber.receive(0), place))

    def give_up_on_overdue(self) -> None:
        patience = _TRUTH_TIMEOUT if self._flat_out_since is None else _STALL_TIMEOUT
        self.monitor.flush(time.monotonic() - patience)

    def take(self, messages: list[Message], place: int) -> set[str]:
        """Give messages to the monitor, and return the topics among them."""
        now = time.monotonic()
        frames: list[Frame] = []
        for topic, payload in messages:
            try:
                if topic == "truth":
                    frames.append(wire.decode_frame(payload))
                elif topic == "trace":
                    trace = wire.decode_trace(payload)
                    self.monitor.trace(trace, now, place)
                    if (name := printable(trace.node)) in self.monitor.streams:
                        self._traced[name] = now
                else:
                    self.monitor.status(wire.decode_status(payload), place)
                    self._places_heard.add(place)
            except wire.Malformed as error:
                self.malformed += 1
                if self.malformed == 1:
                    cause = printable(error, 200)
                    log.warning("skipped a malformed %s (%s); more are only counted", topic, cause)
        if frames:
            self._take_truth(frames, now)
        return {topic for topic, _ in messages}

    def _take_truth(self, frames: list[Frame], now: float) -> None:
        start = 0
        for index, frame in enumerate(frames, 1):
            after = frames[index] if index < len(frames) else None
            if after is None or (after.run, after.seq) != (frame.run, frame.seq + len(frame.y)):
                y = np.concatenate([each.y for each in frames[start:index]])
                first = frames[start]
                self.monitor.truth(Block(first.run, first.seq, first.t, first.dt, y), now)
                start = index
        run = printable(frames[-1].run)
        if run != self._run:
            self._run, self._flat_out_since = run, now if frames[-1].flat_out else None
        self._truth_heard = now

    def _is_ahead(self, topics: set[str]) -> bool:
        monitor, now = self.monitor, time.monotonic()
        truth = monitor.join.truths.get(self._run)
        if self._flat_out_since is None or truth is None:
            return False
        if "truth" not in topics:
            crowded = monitor.join.waiting_samples > HELD_SAMPLES // 2
            return "trace" in topics and crowded and now - self._truth_heard < _STALL_TIMEOUT
        for name in monitor.names:
            stream = monitor.streams.get(name)
            reached = stream.end if stream and stream.run == self._run else 0
            heard = max(self._traced.get(name, -inf), self._flat_out_since)
            forwards = monitor.statuses.get(name, {}).get("forward") is True
            traces = monitor.kind(name) in ("relay", "receiver") and not forwards
            waited_for = traces and now - heard < _STALL_TIMEOUT
            if waited_for and truth.end - reached > HELD_SAMPLES // 2:
                return True
        return False
