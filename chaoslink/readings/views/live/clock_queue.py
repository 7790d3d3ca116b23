"""The messages of a live series that wait for its clock, which may go on from an earlier one."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.readings.clocks.clock import Places, SeriesClock
from chaoslink.readings.clocks.pace_finder import SIZE, ClockSettings
from chaoslink.readings.clocks.rules import Fate
from chaoslink.readings.views.live.row_format import RowMessage

_KEPT = 1024  # messages from which a new clock goes on


class ClockVerdict(NamedTuple):
    message: RowMessage
    fate: int
    place: int  # counted from the end of the earlier clock's messages
    mark: float


class ClockQueue:
    def __init__(self, settings: ClockSettings, earlier: Floats, notify: Callable[[str], None]):
        """`earlier` is what another gave as `placed`. The clock is given that first."""
        self.settings, self._notify = settings, notify
        self.clock = SeriesClock(settings, self._notify_of_new_messages)
        self.waiting: deque[RowMessage] = deque()
        self.last_mark = nan  # of the latest message in order
        self._unseen: list[RowMessage] = []  # those waiting that the clock has not been given
        self._earlier_sizes = deque(map(int, earlier[:, SIZE]))  # that it has yet to place
        self._start = self._end = 0  # its places after the earlier messages, and after all
        if len(earlier):
            list(self._verdicts(self.clock.add(earlier)))

    @property
    def has_unseen(self) -> bool:
        return bool(self._unseen)

    def add(self, message: RowMessage) -> None:
        """An addition needs no place, but keeps its turn."""
        self.waiting.append(message)
        if not message.is_addition:
            self._unseen.append(message)

    def ask(self, channels: Sequence[str], is_last: bool) -> Iterator[ClockVerdict]:
        """With `is_last`, the clock waits for no later message."""
        rows = [_as_row(message, channels) for message in self._unseen]
        self._unseen = []
        return self._verdicts(self.clock.add(np.array(rows, np.float64).reshape(-1, 4), is_last))

    def placed(self) -> Floats:
        """The latest messages that wait no more, as the clock took them."""
        given = self.clock.latest_messages()
        count = _count_marks(self.waiting) - _count_marks(self._unseen)
        return given[: max(len(given) - count, 0)][-_KEPT:]

    def _verdicts(self, found: Places) -> Iterator[ClockVerdict]:
        for fate, place, mark in zip(*(own.tolist() for own in found), strict=True):
            message = None if self._earlier_sizes else self.waiting.popleft()
            size = len(message.cells) if message else self._earlier_sizes.popleft()
            if fate == Fate.PLACED and place + size > self._end:
                self._end, self.last_mark = place + size, mark
            if message is None:
                self._start = self._end
                continue
            yield ClockVerdict(message, fate, place - self._start, mark)
            while self.waiting and self.waiting[0].is_addition:
                yield ClockVerdict(self.waiting.popleft(), fate, place - self._start, mark)

    def _notify_of_new_messages(self, notice: str) -> None:
        if not self._earlier_sizes:
            self._notify(notice)


def _as_row(message: RowMessage, channels: Sequence[str]) -> tuple[float, float, float, int]:
    """Its content is the sum of the readings, unequally weighted."""
    values = (own.get(name, 0.0) for own in message.readings for name in channels)
    content = sum(value * count**0.5 for count, value in enumerate(values, 1))
    return message.mark, message.check, content, len(message.cells)


def _count_marks(messages: Sequence[RowMessage]) -> int:
    return sum(not (isnan(message.mark) or message.is_addition) for message in messages)
