"""The place of one message. Most follow on from the last. Any other is, in the order tried:

    a copy       its mark and its values have come before
    late         its mark falls into a gap
    a wrap       the clock has reached its end, or summer time has
    garbled      the next message goes on from before it; it gets the place that this leaves free
    a jump       the next message goes on from it: after an outage, or a restart of the clock

The messages after it are the evidence. A file has them at hand, and a live sensor waits for them
only where a wrong place would do harm.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import takewhile
from math import inf, isnan, nan
from typing import NamedTuple

from chaoslink.readings.clocks.history import History
from chaoslink.readings.clocks.summer_time import HOUR, may_begin
from chaoslink.readings.clocks.timeline import NEAR, Message, Timeline
from chaoslink.readings.clocks.wraps import Wraps

_STRAY_STEP = 200  # steps after the first row: its mark lost its first digits, and this is no gap
_ON_TIME = 0.1  # rows
_REACH = 3  # rows before the first, at which one that it overtook may be placed


class Fate(IntEnum):
    PLACED = 0
    COPY = 1
    BAD_MARK = 2  # it has no place
    EMPTY = 3  # it has no value, and its place is only that of its time
    BETWEEN = 4  # it has no value, and lies between two places


class Verdict(NamedTuple):
    fate: Fate
    place: int = 0
    mark: float = nan  # as it runs on through wraps and restarts


class Wait(Exception):
    """The verdict needs a later message."""


@dataclass(frozen=True)
class ClockKind:
    counts: bool
    is_absolute: bool = False  # a date or Unix time, which never starts again
    is_stamped: bool = False
    local_origin: float | None = None  # the Unix time of zero, if its dates name no time zone


class Rules:
    def __init__(self, kind: ClockKind, line: Timeline, notify: Callable[[str], None]) -> None:
        self.line, self.wraps = line, Wraps(has_any_range=kind.counts)
        self.longest_jump = inf  # rows; beyond it, the clock was set
        self.check_step: float | None = None  # of the second clock, for each row
        self.away: int | None = None  # rows that were missed, by the wall clock
        self.has_had_value = False
        self.modulus = 0.0  # of the last wrap
        self._late_end: int | None = None  # the place after the last late message
        self._kind, self._notify = kind, notify

    def judge(
        self, message: Message, later: Callable[[], Sequence[Message]], may_wait: bool
    ) -> Verdict:
        """`later` gives the messages after it that are known. Raises Wait only if it may."""
        line, mark = self.line, message.mark + self.line.offset
        self._later, self._may_wait = later, may_wait
        if isnan(message.content) and not (self._kind.counts or line.pace.bursts or isnan(mark)):
            if verdict := self._without_value(mark):
                return verdict
        if isnan(line.last_mark):
            return self._first(message, mark)
        if line.is_together(mark):
            return self._together(message, mark)
        if line.is_near(mark) and not self._may_be_from_before_wrap(mark):
            return self._near(message, mark)
        return (
            self._earlier(message, mark) or self._wrapped(message, mark) or self._far(message, mark)
        )

    def _next_marks(self, needed: int = 0) -> list[float]:
        marks = [m.mark + self.line.offset for m in self._later() if not isnan(m.mark)]
        if len(marks) < needed and self._may_wait:
            raise Wait
        return marks

    def _accept(self, message: Message, mark: float, missing: int) -> Verdict:
        self.away = None
        self.has_had_value |= not isnan(message.content)
        return Verdict(Fate.PLACED, self.line.add(message, mark, missing), mark)

    def _without_value(self, mark: float) -> Verdict | None:
        """It may be another channel's row. If it was a lost sample, the next time will show that.
        Before the first value no other time would, so there it is an ordinary row."""
        line = self.line
        if self.has_had_value:
            late = line.lateness(mark)
            if late > -_ON_TIME and abs(late - round(late)) < _ON_TIME and late < self.longest_jump:
                return Verdict(Fate.EMPTY, line.next_place + round(late), mark)
            return Verdict(Fate.BETWEEN)
        valued = next((m.mark + line.offset for m in self._later() if not isnan(m.content)), nan)
        rows = (valued - mark) / line.pace.step
        is_between = rows < 1 - _ON_TIME or _ON_TIME < rows % 1 < 1 - _ON_TIME
        return Verdict(Fate.BETWEEN) if is_between and rows >= 0 and line.pace.is_steady else None

    def _first(self, message: Message, mark: float) -> Verdict:
        """A log of a serial port often begins in the middle of a line."""
        line, later = self.line, self._next_marks()[: _REACH + 1]
        if len(later) > _REACH and line.pace.is_steady and line.is_near(later[-1], later[0]):
            rows = (
                (later[0] - mark)
                / line.pace.step
                / max(line.span(message), line.pace.slack, line.pace.batch)
            )
            has_wrapped = self._kind.counts or self._modulus(mark, later[0])
            if rows > _STRAY_STEP or (rows < -_STRAY_STEP and not has_wrapped):
                return Verdict(Fate.BAD_MARK)
        return Verdict(Fate.BAD_MARK) if isnan(mark) else self._accept(message, mark, 0)

    def _together(self, message: Message, mark: float) -> Verdict:
        line, told = self.line, self._told(message)
        is_same = _same(message.content, line.last.content)
        if is_same and (not line.pace.bursts if told is None else told < 0):
            return Verdict(Fate.COPY)
        if self._late_end == line.next_place - message.size:
            # Late rows have led up to this mark, so the row that came early with it was garbled.
            self._late_end = None
            return Verdict(Fate.PLACED, line.next_place - message.size, mark)
        if not line.pace.bursts and self._modulus(line.last_mark, mark) == HOUR:
            return self._wrapped(message, mark) or self._accept(message, mark, 0)
        if not line.pace.bursts and self._kind.counts:  # a time may have an extra row; a count not
            self._next_marks(needed=1)
            return self._garbled(message)
        return self._accept(message, mark, 0)

    def _near(self, message: Message, mark: float) -> Verdict:
        line = self.line
        if (missing := line.missing(mark)) == 0:
            return self._accept(message, mark, 0)
        if line.pace.bursts and not line.pace.batch:
            later = self._next_marks()
            burst = 1 + len(list(takewhile(lambda x: abs(x - mark) <= line.pace.together, later)))
            self._next_marks(needed=burst)
            return self._accept(message, mark, line.missing(mark, burst))
        later = self._next_marks(needed=missing > 1 and not line.is_on_grid(mark))
        if (
            later
            and line.is_near(later[0])
            and later[0] < mark
            and not self._overtakes(message, mark)
        ):
            return self._garbled(message)
        return self._after_gap(message, mark, missing)

    def _overtakes(self, message: Message, mark: float) -> bool:
        """True if the rows that follow are late ones, and go on past this mark without it."""
        line, together = self.line, self.line.pace.together
        is_next_due = any(abs(x - line.due(0)) <= together for x in self._next_marks()[:NEAR])
        if not is_next_due and not (line.is_near(mark) and line.is_on_grid(mark)):
            return False
        for other in self._later():
            ahead = other.mark + self.line.offset - mark
            if abs(ahead) <= together and not self.line.pace.bursts:
                return _same(other.content, message.content)
            if ahead > together:
                return True
        return self.line.is_near(mark)

    def _after_gap(self, message: Message, mark: float, missing: int) -> Verdict:
        line, origin = self.line, self._kind.local_origin
        rows_an_hour = HOUR / line.pace.step
        if (
            origin is not None
            and rows_an_hour > 2
            and 0 <= missing - round(rows_an_hour) <= max(2, line.longest_gap)
        ):
            if may_begin(origin + line.last.mark, origin + message.mark):
                self._notify("the time skips an hour as summer time begins, so that is no gap")
                return self._shifted(message, mark, -HOUR)
        return self._accept(message, mark, missing)

    def _may_be_from_before_wrap(self, mark: float) -> bool:
        """Just after a short counter wraps, its last values are both near ahead and just behind."""
        ahead, step = mark - self.line.last_mark, self.line.pace.step
        behind = self.modulus - ahead
        return 0 <= behind < min(NEAR * step, self.modulus / 4) and self.away is None

    def _earlier(self, message: Message, mark: float) -> Verdict | None:
        """A late message or a copy, unless the clock is only going through those marks again."""
        line, history, told = self.line, self.line.history, self._told(message)
        shift = -self.modulus if self._may_be_from_before_wrap(mark) else 0.0
        mark += shift
        if not mark < line.last_mark or (told is not None and told >= 0 and self.away is None):
            return None
        place = history.free_place(
            mark, message.size, line.pace, _REACH * (line.next_place <= NEAR)
        )
        if place is None and not self._is_copy(mark, message):
            return None
        may_have_wrapped = not shift and self._modulus(line.last_mark, mark)
        if may_have_wrapped and self._kind.counts:
            return None
        is_sure = place is not None and place > 0 and not may_have_wrapped and self.away is None
        later = self._next_marks(needed=0 if is_sure else 1)
        if later and not shift and line.is_near(later[0], mark) and later[0] <= line.last_mark:
            if self._is_new_cycle(mark, is_copy=place is None, is_sure=is_sure):
                return None
        if place is None:
            return Verdict(Fate.COPY)
        history.insert(mark, place, message.content)
        self._late_end = None if line.pace.bursts else place + message.size
        return Verdict(Fate.PLACED, place, mark)

    def _is_copy(self, mark: float, message: Message) -> bool:
        contents = self.line.history.contents_at(mark, self.line.pace)
        return any(_same(message.content, content) for content in contents)

    def _is_new_cycle(self, mark: float, is_copy: bool, is_sure: bool) -> bool:
        """Several messages go through old marks. They are sent again only if their values are the
        old ones. Where that may be chance, the clock must also return to where it was."""
        line = self.line
        may_be_chance = is_copy and not self._kind.is_absolute
        if may_be_chance and line.history.is_constant_from(mark):
            return True
        for count, other in enumerate(self._later(), 1):
            own = other.mark + line.offset
            if own > line.last_mark + line.pace.together:
                return False
            if line.history.contents_at(own, line.pace) and not self._is_copy(own, other):
                return not line.pace.bursts or is_copy or own > mark + line.pace.together
            if count > (NEAR if may_be_chance else _REACH):
                return may_be_chance
        if self._may_wait and not is_sure and not self._kind.is_absolute:
            raise Wait
        return False

    def _modulus(self, last: float, mark: float) -> float | None:
        line = self.line
        if self._kind.is_stamped:
            late = (mark + HOUR - last) / line.pace.step - 1
            is_hour = (
                -0.5 < late <= max(2, line.longest_gap, line.pace.batch, line.pace.slack) + 0.5
            )
            return HOUR if is_hour and mark <= last and line.pace.step <= 1.1 * HOUR else None
        if self._kind.is_absolute or not mark < last:
            return None
        step = line.pace.step * line.span(line.last)
        return self.wraps.modulus(last - line.offset, mark - line.offset, step, line.longest_gap)

    def _wrapped(self, message: Message, mark: float) -> Verdict | None:
        line, told = self.line, self._told(message)
        modulus = self._modulus(line.last_mark, mark)
        if told is not None and not self._kind.is_stamped and mark < line.last_mark:
            # The second clock says how many are missing, so it can show a wrap in any gap.
            moduli = [modulus] if modulus else self.wraps.powers(line.last.mark, message.mark)
            modulus = next((m for m in moduli if self._agrees(mark, m, told)), None)
        if not modulus:
            return None
        later = self._next_marks(needed=self._kind.is_stamped)[:2]
        if (
            later
            and all(map(line.is_near, later))
            and not line.is_together(mark)
            and not any(line.is_near(x, mark) for x in later)
        ):
            return None
        if self._kind.is_stamped:
            self._notify("the time goes back by an hour, as when summer time ends; the rows go on")
        else:
            self._notify(f"the {self._name} wraps at {modulus:,.0f}")
            self.modulus = modulus
        return self._shifted(message, mark, modulus)

    def _agrees(self, mark: float, modulus: float, told: int) -> bool:
        """The wall clock is only a rough guide, so it can confirm only a short gap."""
        missing = self.line.missing(mark + modulus)
        if self.away is None:
            return abs(missing - told) <= 1 + _ON_TIME * told
        is_short = missing * self.line.pace.step <= modulus / 8
        return is_short and told / 2 - 1 <= missing <= 2 * told + 1

    def _shifted(self, message: Message, mark: float, by: float) -> Verdict:
        self.line.offset += by
        return self._accept(message, mark + by, self.line.missing(mark + by))

    def _far(self, message: Message, mark: float) -> Verdict:
        line, told = self.line, self._told(message)
        is_outage = mark > line.last_mark and line.missing(mark) <= self.longest_jump
        if (
            is_outage
            and told
            and self.away is None
            and abs(line.missing(mark) / told - 1) < _ON_TIME
        ):
            return self._accept(message, mark, line.missing(mark))
        if isnan(mark) and isnan(message.content):
            return Verdict(Fate.BAD_MARK)  # the next mark will show its gap
        following = next(iter(self._next_marks(needed=1)), nan)
        if isnan(mark) or self._passes_by(message, mark, following):
            return self._garbled(message)
        if is_outage:
            return self._after_gap(message, mark, line.missing(mark))
        if isnan(following) and isnan(message.content):
            return Verdict(Fate.BAD_MARK)  # the last line was cut short
        last, step = line.last_mark - line.offset, line.pace.step
        if told is None and (modulus := self.wraps.in_outage(last, message.mark, step)):
            return self._shifted(message, mark, modulus)
        missing = told if told is not None and 0 <= told <= self.longest_jump else 0
        self._notify(
            f"the {self._name} starts again, or was set; that is taken for a restart, with "
            + ("none missing" if told is None else "the gap that another clock shows")
            + ". If the rows are those of several devices, give --by"
        )
        line.offset, line.history = line.due(missing) - message.mark, History()
        self.modulus = 0.0
        return self._accept(message, line.due(missing), missing)

    def _passes_by(self, message: Message, mark: float, following: float) -> bool:
        """True if the next message goes on from the last one, and not from this."""
        line = self.line
        is_nearer = not line.is_near(following) or mark > line.last_mark
        if (line.is_near(following, mark) and is_nearer) or line.last_mark < mark <= following:
            return False
        if abs(following - mark) <= line.pace.together:
            return False
        if line.is_near(following):
            return not (
                mark > following
                and self._overtakes(message, mark)
                and line.missing(mark) <= self.longest_jump
            )
        if line.is_together(following) or self._modulus(line.last_mark, following):
            return True
        is_outage = following > line.last_mark and line.missing(following) <= self.longest_jump
        return is_outage and self.away is None

    def _garbled(self, message: Message) -> Verdict:
        """It is placed if a second clock tells where, or if the next mark leaves just enough room."""
        line, missing = self.line, self._told(message) if self.away is None else None
        if missing is None or not 0 <= missing <= NEAR:
            unread = len(list(takewhile(lambda m: isnan(m.mark), self._later())))
            following = next(iter(self._next_marks()), nan)
            following += self._modulus(line.last_mark, following) or 0.0
            has_room = (
                line.is_near(following) and line.missing(following) == (1 + unread) * message.size
            )
            has_room &= line.due(0) not in takewhile(line.is_near, self._next_marks())
            if not (has_room or (line.pace.bursts and not isnan(following))):
                return Verdict(Fate.BAD_MARK)
            missing = 0
        self._notify(f"a row with a bad {self._name} was placed between its neighbours")
        mark = line.due(missing)
        return self._accept(message._replace(mark=mark - line.offset), mark, missing)

    def _told(self, message: Message) -> int | None:
        """How many rows are missing before it by another clock; negative if it is not later."""
        if self.away is not None:
            return self.away
        if self.check_step is None:
            return None
        rows = (message.check - self.line.last.check) / self.check_step - self.line.span(
            self.line.last
        )
        return round(rows) if -NEAR <= rows <= self.longest_jump else None

    @property
    def _name(self) -> str:
        return "counter" if self._kind.counts else "time"


def _same(one: float, other: float) -> bool:
    return one == other or (isnan(one) and isnan(other))
