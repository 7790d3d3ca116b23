"""What the later messages and a second clock say about one message."""

from collections.abc import Iterator
from itertools import islice, takewhile
from math import isnan, nan

from chaoslink.arrays import Floats
from chaoslink.readings.clocks.timeline import Message, Timeline
from chaoslink.readings.clocks.wraps import HOUR, NEAR, may_begin_summer_time

LOOKAHEAD = 256  # messages that can bear on the place of one
REACH = 3  # messages that may be out of order at the very start

_STRAY_STEP = 200  # steps after the first row: its mark lost its first digits, and this is no gap
_AGREEMENT = 0.1  # relative, between the gaps that two clocks show


class Wait(Exception):
    """The verdict needs a later message."""


class MarkEvidence:
    def __init__(self, line: Timeline, rows: Floats, index: int, may_wait: bool) -> None:
        """`rows` are the fields of this message, at `index`, and of those known after it."""
        self.line, self.message = line, Message.of(rows[index])
        self.mark = self.message.mark + line.offset
        self.told = line.missing_by_other_clock(self.message)
        self._rows, self._index = rows, index
        self._may_wait = may_wait and len(rows) - index <= LOOKAHEAD

    def later(self) -> Iterator[tuple[float, Message]]:
        """Each with its mark on the timeline."""
        for index in range(self._index + 1, min(self._index + 1 + LOOKAHEAD, len(self._rows))):
            message = Message.of(self._rows[index])
            yield message.mark + self.line.offset, message

    def _marks(self) -> Iterator[float]:
        return (mark for mark, _ in self.later() if not isnan(mark))

    def following(self) -> float:
        """The next mark that can be read; NaN if none has come."""
        return next(self._marks(), nan)

    def wait_for_next(self) -> None:
        if self._may_wait and isnan(self.following()):
            raise Wait

    def burst_size(self) -> int:
        for count, mark in enumerate(self._marks(), 1):
            if abs(mark - self.mark) > self.line.pace.together:
                return count
        if self._may_wait:
            raise Wait
        return 1 + len(list(self._marks()))

    def is_lone_jump(self) -> bool:
        """A file's last time, if it is further from the others than they are from the first."""
        line = self.line
        is_last = line.most_places is not None and isnan(self.following()) and not line.kind.counts
        return is_last and line.missing(self.mark) > max(line.next_place, _STRAY_STEP)

    def confirms(self, missing: int) -> bool:
        """True if a second clock shows about as many missing rows."""
        if self.told is None or self.line.away is not None:
            return False
        return abs(missing - self.told) <= 1 + _AGREEMENT * self.told

    def whole_turns(self, missing: int) -> int:
        """How often a short counter has gone round in this gap, by the second clock."""
        if not (self.told and self.line.kind.counts and self.line.modulus):
            return 0
        rows_a_turn = self.line.modulus / self.line.pace.step
        turns = max(round((self.told - missing) / rows_a_turn), 0)
        return turns if self.confirms(round(missing + turns * rows_a_turn)) else 0

    def has_come(self, mark: float, message: Message) -> bool:
        return any(map(message.has_content, self.line.history.contents_at(mark, self.line.pace)))

    def is_stray_first(self) -> bool:
        """A log of a serial port often begins in the middle of a line."""
        line, pace, later = self.line, self.line.pace, list(islice(self._marks(), REACH + 1))
        if len(later) <= REACH or not pace.is_steady or not line.is_near(later[-1], later[0]):
            return False
        stride = pace.step * max(line.span(self.message), pace.slack, pace.batch)
        steps = (later[0] - self.mark) / stride
        may_restart = line.kind.counts or line.modulus_to(later[0], since=self.mark)
        return steps > _STRAY_STEP or (steps < -_STRAY_STEP and not may_restart)

    def brings_due_mark(self) -> bool:
        """True if the row that is due now comes soon after all."""
        line = self.line
        soon = takewhile(lambda mark: mark > line.last_mark, self._marks())
        return any(abs(mark - line.due(0)) <= line.pace.together for mark in soon)

    def overtakes(self) -> bool:
        """True if the rows that follow are late ones, and go on past this mark without it."""
        line, together = self.line, self.line.pace.together
        is_reached = line.is_near(self.mark) or line.is_near(self.mark, since=self.following())
        is_plausible = is_reached and line.is_on_grid(self.mark)
        if not (is_plausible or self.brings_due_mark()):
            return False
        for mark, other in self.later():
            if abs(mark - self.mark) <= together and not line.pace.bursts:
                return other.has_content(self.message.content)
            if mark - self.mark > together:
                return True
        if line.is_near(self.mark) or (line.kind.is_absolute and line.is_on_grid(self.mark)):
            return True
        if self._may_wait and line.missing(self.mark) < LOOKAHEAD:
            raise Wait
        return False

    def is_passed_by(self) -> bool:
        """True if the next message goes on from the last one, and not from this."""
        line, mark, following = self.line, self.mark, self.following()
        if line.last_mark < mark <= following or abs(following - mark) <= line.pace.together:
            return False
        if line.is_near(following) or line.last_mark < following < mark:
            return not (line.is_after_outage(mark) and self.overtakes())
        if line.is_near(following, since=mark):
            return False
        if line.is_together(following) or line.modulus_to(following):
            return True
        return line.is_after_outage(following) and line.away is None

    def may_repeat_by_chance(self) -> bool:
        """True if a new reading could have an old one's mark and values: the values have not
        changed since, or the clock may have wrapped or started again."""
        line, mark = self.line, self.mark
        if line.kind.is_absolute:
            return False
        is_near_zero = abs(self.message.mark) <= NEAR * line.pace.step
        is_near_start = is_near_zero or line.history.count_before(mark) <= NEAR
        return is_near_start or bool(line.modulus_to(mark)) or line.history.is_constant_from(mark)

    def begins_new_cycle(self, is_copy: bool, may_wait: bool) -> bool:
        """True if the messages from this one on go through old marks with new values. Where equal
        values may be chance, copies must also lead back to where the clock was."""
        line, together, following = self.line, self.line.pace.together, self.following()
        if not (line.is_near(following, since=self.mark) and following <= line.last_mark):
            return False
        may_be_chance = is_copy and self.may_repeat_by_chance()
        if may_be_chance and line.history.is_constant_from(self.mark):
            return True
        for count, (mark, other) in enumerate(self.later(), 1):
            if mark > line.last_mark + together:
                return False
            if line.history.contents_at(mark, line.pace) and not self.has_come(mark, other):
                return True
            if count > (NEAR if may_be_chance else REACH):
                return may_be_chance
        if self._may_wait and may_wait and not line.kind.is_absolute:
            raise Wait
        return False

    def modulus(self) -> float:
        """By how much the clock has wrapped; 0 if it has not."""
        line, mark = self.line, self.mark
        modulus = line.modulus_to(mark)
        if self.told is not None and not line.kind.is_stamped and mark < line.last_mark:
            moduli = [modulus] if modulus else line.wraps.powers(line.last.mark, self.message.mark)
            modulus = next(filter(self._fits_other_clock, moduli), 0.0)
        if modulus and line.kind.is_stamped:
            self.wait_for_next()
        later = list(islice(self._marks(), 2))
        goes_on = line.is_together(mark) or any(line.is_near(x, since=mark) for x in later)
        return 0.0 if later and all(map(line.is_near, later)) and not goes_on else modulus

    def _fits_other_clock(self, modulus: float) -> bool:
        """The wall clock is only a rough guide, so it can confirm only a short gap."""
        missing, away = self.line.missing(self.mark + modulus), self.line.away
        if away is None:
            return self.confirms(missing)
        is_short = missing * self.line.pace.step <= modulus / 8
        return is_short and away / 2 - 1 <= missing <= 2 * away + 1

    def begins_summer_time(self, missing: int) -> bool:
        """In hourly rows a lost one is likelier."""
        line, origin = self.line, self.line.kind.local_origin
        rows_an_hour = HOUR / line.pace.step
        if origin is None or not 2 < rows_an_hour < missing + 0.5:
            return False
        is_one_hour = missing - rows_an_hour <= line.usual_gap + 0.5
        ends = line.last.mark, self.message.mark
        before, after = sorted(origin + (-mark if line.runs_backwards else mark) for mark in ends)
        return is_one_hour and may_begin_summer_time(before, after)
