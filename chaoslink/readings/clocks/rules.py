"""The place of one message. Most follow on from the last. Any other is, in the order tried:

    a copy       its mark and its values have come before
    late         its mark falls into a gap
    a wrap       the clock has reached its end, or summer time has
    garbled      the next message goes on from before it; it gets the place that this leaves free
    a jump       the next message goes on from it: after an outage, or a restart of the clock

The messages after it are the evidence. A file has them at hand, and a live sensor waits for them
only where a wrong place would do harm.
"""

from collections.abc import Callable
from enum import IntEnum
from itertools import takewhile
from math import isnan, nan
from typing import NamedTuple

from chaoslink.readings.clocks.evidence import REACH, MarkEvidence
from chaoslink.readings.clocks.wraps import HOUR, NEAR

_ON_TIME = 0.1  # rows


class Fate(IntEnum):
    PLACED = 0
    COPY = 1
    BAD_MARK = 2  # it has no place
    EMPTY = 3  # it has no value, and its place is only that of its time
    BETWEEN = 4  # it has no value, and lies between two places
    CORRECTION = 5  # its place was given to an earlier row, whose mark has turned out to be garbled


class Placement(NamedTuple):
    fate: Fate
    place: int = 0
    mark: float = nan  # as it runs on through wraps and restarts


class Placing:
    """Gives one message its verdict, and moves the timeline on. It changes nothing if the evidence
    raises Wait."""

    def __init__(self, evidence: MarkEvidence, notify: Callable[[str], None]) -> None:
        self._evidence, self._notify = evidence, notify
        self._line, self._message, self._mark = evidence.line, evidence.message, evidence.mark
        self._name = "counter" if self._line.kind.counts else "time"

    def verdict(self) -> Placement:
        line, mark = self._line, self._mark
        if verdict := self._without_value():
            return verdict
        if isnan(line.last_mark):
            is_bad = isnan(mark) or self._evidence.is_stray_first()
            return Placement(Fate.BAD_MARK) if is_bad else self._accept(0)
        if line.is_together(mark):
            return self._together()
        if line.is_near(mark) and not line.is_from_before_wrap(mark):
            return self._near()
        return self._earlier() or self._wrapped() or self._far()

    def _accept(self, missing: int) -> Placement:
        return Placement(
            Fate.PLACED, self._line.add(self._message, self._mark, missing), self._mark
        )

    def _shifted(self, by: float) -> Placement:
        self._line.offset += by
        self._mark += by
        return self._accept(self._line.missing(self._mark))

    def _without_value(self) -> Placement | None:
        """It may be another channel's row. If it was a lost sample, the next time will show that.
        Before the first value no other time would, so there it is an ordinary row."""
        line, mark = self._line, self._mark
        if not isnan(self._message.content) or isnan(mark) or line.kind.counts or line.pace.bursts:
            return None
        if line.has_had_value:
            late = line.lateness(mark)
            if -_ON_TIME < late < line.longest_jump and abs(late - round(late)) < _ON_TIME:
                return Placement(Fate.EMPTY, line.next_place + round(late), mark)
            return Placement(Fate.BETWEEN)
        valued = (own for own, other in self._evidence.later() if not isnan(other.content))
        rows = (next(valued, nan) - mark) / line.pace.step
        is_between = 0 <= rows < 1 - _ON_TIME or (rows > 0 and _ON_TIME < rows % 1 < 1 - _ON_TIME)
        return Placement(Fate.BETWEEN) if is_between and line.pace.is_steady else None

    def _together(self) -> Placement:
        line, message, told = self._line, self._message, self._evidence.told
        is_repeated = not line.pace.bursts if told is None else told < 0
        if is_repeated and message.has_content(line.last.content):
            return Placement(Fate.COPY, mark=line.last_mark)
        if line.pace.bursts:
            return self._accept(0)
        if line.after_late == line.next_place - message.size:
            # Late rows have led up to this mark, so the row that came early with it was garbled.
            place, line.after_late = line.next_place - message.size, None
            return Placement(Fate.CORRECTION, place, self._mark)
        if line.kind.counts:  # a time may have an extra row, but a count may not
            self._evidence.wait_for_next()
            return self._garbled()
        return self._wrapped() or self._accept(0)

    def _near(self) -> Placement:
        line, mark, evidence = self._line, self._mark, self._evidence
        missing = line.missing(mark)
        if turns := evidence.whole_turns(missing):
            return self._shifted(turns * line.modulus)
        if missing == 0:
            return self._accept(0)
        if line.pace.bursts and not line.pace.batch:
            return self._accept(line.missing(mark, evidence.burst_size()))
        if is_off_grid := not line.is_on_grid(mark):
            evidence.wait_for_next()
        following = evidence.following()
        if is_off_grid and following > mark and line.missing(following) == self._message.size:
            return self._accept(0)  # it was only stamped late
        if line.is_near(following) and following < mark and not evidence.overtakes():
            return self._garbled()
        return self._after_gap(missing)

    def _after_gap(self, missing: int) -> Placement:
        if self._evidence.begins_summer_time(missing):
            self._notify("the time skips an hour as summer time begins, so that is no gap")
            return self._shifted(-HOUR)
        return self._accept(missing)

    def _earlier(self) -> Placement | None:
        """A late message or a copy, unless the clock is only going through those marks again."""
        line, message, evidence = self._line, self._message, self._evidence
        is_before_wrap = line.is_from_before_wrap(self._mark)
        mark = self._mark - line.modulus * is_before_wrap
        # A counter may have wrapped.
        most = line.longest_jump if line.kind.counts else line.usual_gap
        is_new = evidence.told is not None and 0 <= evidence.told <= most and line.away is None
        if is_new or not mark < line.last_mark:
            return None
        reach = REACH if line.next_place <= NEAR else 0
        place = line.history.free_place(mark, message.size, line.pace, reach)
        if place is None and not evidence.has_come(mark, message):
            return None
        may_have_wrapped = line.modulus_to(mark) and not is_before_wrap
        if may_have_wrapped and line.kind.counts:
            return None
        is_in_gap = place is not None and place > 0 and not may_have_wrapped and line.away is None
        is_sure_copy = place is None and line.kind.counts and not evidence.may_repeat_by_chance()
        if may_wait := not (is_in_gap or is_sure_copy):
            evidence.wait_for_next()
        if not is_before_wrap and evidence.begins_new_cycle(place is None, may_wait):
            return None
        line.wraps.dismiss(line.last.mark, message.mark)
        if place is None:
            return Placement(Fate.COPY, mark=mark)
        line.add_late(message, mark, place)
        return Placement(Fate.PLACED, place, mark)

    def _wrapped(self) -> Placement | None:
        if not (modulus := self._evidence.modulus()):
            return None
        if self._line.kind.is_stamped:
            self._notify("the time goes back by an hour, as when summer time ends; the rows go on")
        else:
            self._notify(f"the {self._name} wraps at {modulus:,.0f}")
            self._line.modulus = modulus
        return self._shifted(modulus)

    def _far(self) -> Placement:
        line, mark, evidence = self._line, self._mark, self._evidence
        is_empty = isnan(self._message.content)
        if line.is_after_outage(mark) and evidence.confirms(line.missing(mark)):
            return self._accept(line.missing(mark))
        if isnan(mark) and is_empty:
            return Placement(Fate.BAD_MARK)  # the next mark will show its gap
        evidence.wait_for_next()
        if isnan(mark) or evidence.is_passed_by():
            return self._garbled()
        if line.is_after_outage(mark) and not evidence.is_lone_jump():
            return self._after_gap(line.missing(mark))
        if is_empty and isnan(evidence.following()):
            return Placement(Fate.BAD_MARK)  # the last line was cut short
        modulus = line.wraps.in_outage(line.last.mark, self._message.mark, line.pace.step)
        return self._shifted(modulus) if modulus and evidence.told is None else self._restarted()

    def _restarted(self) -> Placement:
        told = self._evidence.told
        gap = "none missing" if told is None else "the gap that another clock shows"
        self._notify(
            f"the {self._name} starts again, or was set; that is taken for a restart, with {gap}. "
            "If the rows are those of several devices, give --by"
        )
        missing = max(told or 0, 0)
        self._mark = self._line.restart(self._message, missing)
        return self._accept(missing)

    def _garbled(self) -> Placement:
        """It is placed if a second clock tells where, or if the next mark leaves just the room."""
        line, evidence = self._line, self._evidence
        missing = evidence.told if line.away is None else None
        if missing is None or not 0 <= missing <= NEAR:
            following = evidence.following()
            following += line.modulus_to(following)
            garbled = 1 + len(list(takewhile(lambda pair: isnan(pair[0]), evidence.later())))
            room = line.missing(following) if line.is_near(following) else 0
            fits = room == garbled * self._message.size and not evidence.brings_due_mark()
            if not fits and (not line.pace.bursts or isnan(following)):
                return Placement(Fate.BAD_MARK)
            missing = 0
        self._notify(f"a row with a bad {self._name} was placed between its neighbours")
        self._mark = line.due(missing)
        self._message = self._message._replace(mark=self._mark - line.offset)
        return self._accept(missing)
