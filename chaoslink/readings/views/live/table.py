"""The lines of one live source as messages with named cells. It does no I/O.

The format is found from a sample of the lines, at first the earliest. It is found again, with the
latest line added, while the sample is too small to be sure and whenever a line does not fit.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from chaoslink.errors import InputError, printable
from chaoslink.readings.formats.table import listed
from chaoslink.readings.formats.text.dialect import AmbiguousDecimal
from chaoslink.readings.formats.text.documents import Joiner
from chaoslink.readings.formats.text.naming import heading_names
from chaoslink.readings.formats.text.row_reader import Fault
from chaoslink.readings.views.first_lines import MANY, PAUSE, are_enough, ends_a_banner
from chaoslink.readings.views.live.row_format import RowFormat, RowMessage, TableRequest
from chaoslink.readings.views.live_text import PADDING, SensorLog
from chaoslink.readings.views.table_roles import is_guess
from chaoslink.stream.protocol.accounting import Account, Cause

LONGEST_LINE = 1 << 16  # characters

_SAMPLE = 256  # lines at most
_MOST_STUDIED = 4000  # lines, if so many come at once
_TAKEOVER = 8  # lines in a row that do not fit, after which they may be the readings


class Line(NamedTuple):
    text: str
    arrived: float  # Unix time


Arrival = tuple[RowFormat, RowMessage]


class LiveTable:
    def __init__(
        self, request: TableRequest, account: Account, log: SensorLog, has_banner: bool
    ) -> None:
        """A first line waits a moment for a second. If the source `has_banner`, as a port or a
        pipe may, the first lines wait until they are sure to be readings."""
        self.trouble = ""  # why the last line was no reading
        self._request, self._account, self._log = request, account, log
        self._has_banner, self._most_held = has_banner, _SAMPLE if has_banner else MANY
        self._joiner = Joiner(LONGEST_LINE)
        self.format: RowFormat | None = None
        self._sample: list[str] = []
        self._is_sure = False
        self._held: list[Line] = []  # that no format has read; they are counted when they go
        self._misfits = 0  # lines since the last reading
        self._count = 0  # readings in this format
        self._studies = self._unstudied = 0

    def take(self, texts: Sequence[str], arrived: float) -> list[Arrival]:
        joined = (line for text in texts for line in self._joiner.add(text))
        lines = [Line(text.strip(PADDING), arrived) for text in joined if self._fits(text)]
        if self.format is None:
            self._held += lines
            self._unstudied += sum(map(_has_digits, lines[-_SAMPLE:]))
            is_due = len(self._held) > 1 and self._is_due()
            found = list(self._begin(has_paused=not self._has_banner)) if is_due else []
        else:
            found = [arrival for line in lines for arrival in self._read(self.format, line)]
        self._let_go(len(self._held) - self._most_held)
        return found

    def after_pause(self, now: float) -> list[Arrival]:
        """The first lines, once they have waited long enough for more."""
        is_waiting = self.format is None and self._held and (self._unstudied or not self.trouble)
        if is_waiting and abs(now - self._held[0].arrived) >= PAUSE:
            return list(self._begin(has_paused=True))
        return []

    def finish(self) -> list[Arrival]:
        found = self.take(self._joiner.finish(), self._held[-1].arrived if self._held else 0.0)
        if self.format is None and self._held:
            found += self._begin(has_paused=True, is_last=True)
        self._let_go(len(self._held))
        return found

    def as_data(self) -> dict[str, Any]:
        held = self._held if self.format is None else []
        return {"sample": self._sample, "count": self._count, "held": list(map(list, held))}

    def restore(self, data: dict[str, Any]) -> None:
        """Under other flags the sample may show no format. Then the next lines must."""
        self._held = [Line(str(text), float(arrived)) for text, arrived in data["held"]]
        if data["sample"] and (found := self._study(data["sample"])):
            self._adopt(found, data["sample"])
            self._count = int(data["count"])

    def _fits(self, text: str) -> bool:
        if len(text) > LONGEST_LINE:
            self._complain(text, f"it is over {LONGEST_LINE:,} characters long")
            self._account.drop(Cause.BAD_LINE, logged=True)
        return len(text) <= LONGEST_LINE

    def _is_due(self) -> bool:
        """The more often it has looked, the more lines it waits for, so junk costs little."""
        return self._unstudied > self._studies // MANY

    def _study(self, lines: Sequence[str], may_wait: bool = False) -> RowFormat | None:
        self._studies, self._unstudied, errors = self._studies + 1, 0, []
        for request, notice in self._requests():
            try:
                found = _with_same_time(self.format, _format_of(lines, request, may_wait), lines)
            except InputError as error:
                errors.append(error)
            else:
                found.notices += [notice] * bool(notice)
                return found
        if self.format is None and not isinstance(errors[0], AmbiguousDecimal):
            last = next((line for line in reversed(lines) if line), "")
            self._complain(last, _cause(last, errors[0]), is_heading=bool(heading_names(last)))
        return None

    def _requests(self) -> Iterator[tuple[TableRequest, str]]:
        """To be tried in turn, each with its notice."""
        request = self._request
        yield request, ""
        if request.may_lack_clock and (names := request.settings.clock_names):
            notice = f"it has no clock called {listed(names)}, so it is read as if none were named"
            yield request.but(timestamp=None, counter=None), notice

    def _begin(self, has_paused: bool, is_last: bool = False) -> Iterator[Arrival]:
        texts = [line.text for line in self._held[:_MOST_STUDIED]]
        self.trouble = ""
        if (found := self._study(texts, may_wait=not has_paused and len(texts) < MANY)) is None:
            return
        start = found.text.layout.start
        if not has_paused:
            waited = self._held[-1].arrived - self._held[min(start, len(texts) - 1)].arrived
            if not _is_sure(found, texts, waited):
                return
        elif self._has_banner and ends_a_banner(found.text):
            self._complain(texts[-1], "it may be the end of a banner", is_heading=not is_last)
            return
        heading = found.text.layout.heading_lines
        first = start if self._has_banner or not found.text.layout.syntax else 0
        above, lines, self._held = self._held[:first], self._held[first:], []
        self._skip(
            [line for line in above if line.text not in heading], "it comes before the readings"
        )
        self._adopt(found, texts[max(start - MANY, 0) : start + _SAMPLE // 2], texts)
        for line in lines:
            yield from self._read(self.format or found, line, is_studied=True)

    def _adopt(self, found: RowFormat, sample: list[str], studied: Sequence[str] = ()) -> None:
        self.format, self._sample = found, sample
        self._is_sure = len(found.text.layout.rows) > 1 and _is_sure(found, studied or sample, 0)

    def _read(self, form: RowFormat, line: Line, is_studied: bool = False) -> Iterator[Arrival]:
        known = len(form.left_out)
        messages = form.read(line.text, line.arrived)
        faults = form.faults
        if not messages:
            if Fault.SKIPPED in faults:
                yield from self._misfit(form, line)
            self._report(form, line, faults)
            return
        self._count, self._misfits, self._unstudied = self._count + 1, 0, self._unstudied + 1
        has_new_label = len(form.left_out) > known
        is_odd = has_new_label or form.has_number_for_word(messages[-1])
        is_doubtful = not (self._is_sure or is_studied)
        lost = [own for own in messages[:-1] if not any(own.readings)]  # blank lines before it
        if (is_odd or is_doubtful) and len(self._sample) < _SAMPLE and not faults:
            self._sample = [*self._sample, *[line.text] * (1 + has_new_label)]  # a label must recur
            has_doubled = is_doubtful and self._count.bit_count() == 1
            if (has_doubled or (is_odd and self._is_due())) and self._revise(self._sample, line):
                form = self.format or form
                messages = lost + form.read(line.text, line.arrived)
        heading = form.text.layout.heading_lines
        if form.is_clock_set(messages[-1]) and self._revise([*heading, line.text], line):
            form, self._count = self.format or form, 1
            messages = lost + form.read(line.text, line.arrived)
        self._report(form, line, faults)
        yield from ((form, message) for message in messages)

    def _revise(self, sample: list[str], line: Line) -> bool:
        """Take the format that this sample shows, if it reads the line."""
        if (found := self._study(sample)) is None or not found.read(line.text, line.arrived):
            return False
        if Fault.GARBLED in found.faults:
            return False
        self._adopt(found, sample)
        return True

    def _misfit(self, form: RowFormat, line: Line) -> Iterator[Arrival]:
        """It may be a second kind of message, or the device may have changed its format."""
        self._unstudied += 1
        has_our_clock = any(
            f'"{name.rpartition(".")[2]}"' in line.text for name in form.clock_names
        )
        if has_our_clock and len(self._sample) < _SAMPLE and self._is_due():
            if self._revise([*self._sample, line.text, line.text], line):  # a label must recur
                form = self.format or form
                yield from ((form, message) for message in form.read(line.text, line.arrived))
                return
            self._unstudied += 1
        self._held.append(line)
        self._misfits += 1
        example = printable(form.text.layout.example_line, 40)
        misfit = f'it is not shaped like "{example}", and is skipped unless more like it come'
        self._complain(line.text, misfit)
        if not (_has_digits(line) and len(self._held) > 1 and self._is_due()):
            return
        latest = self._held[-min(self._misfits, MANY) :]
        joined = [*self._sample, *(held.text for held in self._held[-MANY:])]
        if form.text.layout.example.keys and len(joined) < _SAMPLE and self._revise(joined, line):
            latest = self._held[-MANY:]
        elif self._misfits <= min(self._count, _TAKEOVER - 1):
            return
        elif self._revise([held.text for held in latest], line):
            self._count = 0
        else:
            return
        del self._held[-len(latest) :]
        form, self._misfits = self.format or form, 0
        for held in latest:
            messages = form.read(held.text, held.arrived)
            self._held += [held] * (Fault.SKIPPED in form.faults)
            self._count += bool(messages)
            yield from ((form, message) for message in messages)

    def _report(self, form: RowFormat, line: Line, faults: Sequence[Fault]) -> None:
        while form.notices:
            self._log.notify(form.notices.pop(0))
        if Fault.GARBLED in faults:
            self._account.drop(Cause.BAD_LINE, logged=True)
            self._log.warn("garbled", f'"{printable(line.text, 60)}" cannot be read, so it is lost')
        if Fault.EMPTY in faults:
            self._log.warn("blank", "an empty line between readings counts as a lost one")
        if form.left_out:
            names = listed(sorted(form.left_out), ", ")
            self._log.warn("left out", f"cells that the other rows lack are left out: {names}")

    def _complain(self, text: str, cause: str, is_heading: bool = False) -> None:
        self.trouble = f'"{printable(text, 60)}": {cause}'
        if text and not is_heading:
            self._log.warn(cause, f"no reading in {self.trouble}")

    def _skip(self, lines: Sequence[Line], cause: str) -> None:
        for text in filter(None, (line.text for line in lines)):
            self._account.drop(Cause.BAD_LINE, logged=True)
            self._complain(text, cause)

    def _let_go(self, count: int) -> None:
        if count > 0:
            gone = sum(bool(line.text) for line in self._held[:count])
            self._account.drop(Cause.BAD_LINE, gone, logged=True)
            del self._held[:count]


def _format_of(lines: Sequence[str], request: TableRequest, may_wait: bool) -> RowFormat:
    try:
        return RowFormat(lines, request)
    except AmbiguousDecimal:
        if may_wait:
            raise
    found = RowFormat(lines, request.but(decimal="point"))
    found.notices.append("a comma is taken to mark no decimals; else give --decimal comma")
    return found


def _with_same_time(old: RowFormat | None, new: RowFormat, lines: Sequence[str]) -> RowFormat:
    """A date or Unix time that has been the clock stays that, whatever others come beside it."""
    if old and old.time and old.time.axis.is_absolute and not old.time.axis.date:
        name = old.time.names[0]
        if name in new.names and not (new.time and name in new.time.names):
            with suppress(InputError):
                return RowFormat(lines, new.request.but(timestamp=name))
    return new


def _is_sure(form: RowFormat, lines: Sequence[str], waited: float) -> bool:
    """A clock with no telling name takes some rows to show, and a signal may rise for many."""
    axis, rows = form.roles.axis, len(form.text.layout.rows)
    if axis is None:
        fewest = MANY if len(form.channels) > 1 else 1
    else:
        fewest = _SAMPLE // 2 if is_guess(axis) and not axis.counts else 1
    is_shown = rows >= fewest or (rows > 1 and waited >= PAUSE)
    return is_shown and are_enough(form.text, form.roles, lines, waited)


def _has_digits(line: Line) -> bool:
    return re.search(r"\d", line.text) is not None


def _cause(text: str, error: InputError) -> str:
    has_numbers = re.search(r"\d", text) and "no rows of numbers" not in str(error)
    return str(error) if has_numbers else "it has no number"
