"""--state: a write-ahead log of the messages, with a snapshot of each topic from time to time.

A message gets a number, and is in its topic's file before the broker is told that it has come. The
folder notes the last number whose rows have all gone out. At a start, each topic is rebuilt from
its snapshot and its messages up to that number. The later ones are taken again, like new ones.
"""

import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np

from repeater.live import records
from repeater.live.fleet import Fleet, run_through
from repeater.live.inputs import Delivery, Resumption
from repeater.live.state_folder import FORMAT, StateFolder

_MESSAGES_A_SNAPSHOT = 256  # lines for each series of a topic
_TURN = 0.005  # seconds for snapshots at a time
_MARK_INTERVAL = 0.5  # seconds between notes of how far the output has got


@dataclass
class _TopicFile:
    path: Path
    snapshot_size: int  # bytes
    lines: float = 0  # since the last snapshot was taken; infinite if one is wanted at once
    is_whole: bool = True  # every write has gone through


class _Checkpoint(NamedTuple):
    """It holds once the output has settled so many rows."""

    rows: int
    number: int  # of the last message that had been taken
    snapshots: dict[str, bytes]


class SavedState:
    def __init__(self, folder: StateFolder, fleet: Fleet) -> None:
        self.folder, self._fleet = folder, fleet
        self.number = self.taken = folder.sent  # of the last message that came; that was taken
        self._files: dict[str, _TopicFile] = {}
        self._checkpoints: deque[_Checkpoint] = deque()
        self._marked_at = -inf
        fleet.on_removal = self._remove

    def load(self) -> list[Delivery | Resumption]:
        """Rebuilds the fleet. Returns the messages whose rows may not have gone out."""
        fleet, unsent = self._fleet, []
        fleet.commons.is_replaying = True
        for path in self.folder.files():
            try:
                with np.errstate(all="ignore"):
                    unsent += self._load(path)
            except (OSError, ValueError, TypeError, KeyError, IndexError, AttributeError) as error:
                self.folder.set_aside(path, error, "its series start again from their next rows")
        fleet.end_replay(time.time())
        return [*sorted(unsent), Resumption(None, self.folder.has_lost_writes)]

    def record(self, delivery: Delivery) -> Delivery:
        """Gives it its number."""
        self.number += 1
        delivery, name = delivery._replace(number=self.number), delivery.topic
        if name not in self._files:
            first = self._snapshot(name, self.number - 1, None)
            path = self.folder.file(name)
            self._files[name] = _TopicFile(path, len(first), 0, self.folder.replace(path, first))
        file = self._files[name]
        file.lines += len(delivery.lines)
        record = records.encoded([delivery.number, delivery.arrived, delivery.lines])
        if not (file.is_whole and self.folder.append(file.path, record)):
            self.folder.remove(file.path)  # an old place would have readings filled over
            file.is_whole, file.lines = False, inf
        return delivery

    def want_snapshot(self, topic: str) -> None:
        if topic in self._files:
            self._files[topic].lines = inf

    def keep_up(self) -> None:
        """Call it often, between two messages."""
        self._commit(until=time.monotonic() + _TURN)
        if not self._checkpoints:  # else the output is behind, and the messages must stay
            self._take_checkpoint(_MESSAGES_A_SNAPSHOT, until=time.monotonic() + _TURN)

    def begin_closing(self, until: float) -> None:
        """After the fleet has sent all. What there is no time for is rebuilt at the next start."""
        self._take_checkpoint(0, until)

    def close(self, until: float) -> None:
        self._commit(until, is_last=True)
        self.folder.mark_sent(0, is_open=False)

    def _load(self, path: Path) -> list[Delivery]:
        content, parts = path.read_bytes(), list[bytes]()
        with suppress(records.CutShort):
            parts.extend(records.split(content))
        if not parts:
            raise ValueError("it is cut short")
        head, *messages = map(records.decoded, parts)
        if (size := sum(map(len, parts))) < len(content):
            # A message that was being written had not been taken, nor confirmed to the broker.
            self.folder.replace(path, content[:size])
        name = head["topic"]
        if head["format"] != FORMAT or self.folder.file(name) != path:
            raise ValueError("it is of another format or topic")
        deliveries = [Delivery(number, name, lines, at) for number, at, lines in messages]
        if head["snapshot"]:
            self._fleet.restore(name, head["snapshot"])
        for own in (own for own in deliveries if own.number <= self.folder.sent):
            run_through(self._fleet.take(name, own.lines, own.arrived))
        self._files[name] = _TopicFile(
            path, len(parts[0]), sum(len(own.lines) for own in deliveries)
        )
        self.number = max(self.number, head["number"], *(own.number for own in deliveries))
        return [own for own in deliveries if own.number > self.folder.sent]

    def _remove(self, topic: str) -> None:
        if file := self._files.pop(topic, None):
            self.folder.remove(file.path)
        for checkpoint in self._checkpoints:
            checkpoint.snapshots.pop(topic, None)

    def _snapshot(self, name: str, number: int, snapshot: object) -> bytes:
        document = {"format": FORMAT, "topic": name, "number": number, "snapshot": snapshot}
        return records.encoded(document)

    def _take_checkpoint(self, lines: int, until: float) -> None:
        """With snapshots of the topics that have had so many lines for each series."""
        snapshots = {}
        for name, file in self._files.items():
            topic = self._fleet.topics.get(name)
            if topic and file.lines >= lines * max(len(topic.members), 1):
                snapshots[name] = self._snapshot(name, self.taken, self._fleet.topic_as_data(topic))
                file.lines = 0
                if time.monotonic() > until:
                    break
        self._checkpoints.append(_Checkpoint(self._fleet.output.posted, self.taken, snapshots))

    def _commit(self, until: float, is_last: bool = False) -> None:
        checkpoints = self._checkpoints
        while checkpoints and checkpoints[0].rows <= self._fleet.output.settled:
            _, number, snapshots = checkpoints[0]
            if is_last or time.monotonic() - self._marked_at >= _MARK_INTERVAL:
                self.folder.mark_sent(number)
                self._marked_at = time.monotonic()
            while snapshots:
                self._rewrite(*snapshots.popitem(), number)
                if snapshots and time.monotonic() > until:
                    return
            checkpoints.popleft()

    def _rewrite(self, name: str, snapshot: bytes, number: int) -> None:
        """The messages that came after the snapshot stay."""
        file, later = self._files[name], []
        with suppress(OSError, ValueError), file.path.open("rb") as old:
            old.seek(file.snapshot_size)
            for record in reversed(list(records.split(old.read()))):
                if records.decoded(record)[0] <= number:
                    break
                later.append(record)
        if not file.is_whole and number < self.number:
            file.lines = inf  # later messages of its own may be in no file
        elif self.folder.replace(file.path, b"".join([snapshot, *reversed(later)])):
            file.snapshot_size, file.is_whole = len(snapshot), True
