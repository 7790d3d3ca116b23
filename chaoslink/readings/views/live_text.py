"""A live sensor's lines as rows. The first lines are held until they show what the readings are."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from math import inf
from operator import attrgetter
from typing import NamedTuple

from chaoslink.arrays import Floats
from chaoslink.errors import InputError, printable
from chaoslink.readings.formats.text.cells import could_be_name, means_no_value
from chaoslink.readings.formats.text.dialect import AmbiguousDecimal
from chaoslink.readings.formats.text.documents import Joiner
from chaoslink.readings.formats.text.format import TextFormat
from chaoslink.readings.formats.text.naming import heading_names
from chaoslink.readings.formats.text.row_reader import Fault, RowReader
from chaoslink.readings.reader import Reader
from chaoslink.readings.settings import ReadingSettings
from chaoslink.readings.views.first_lines import MANY, PAUSE, are_enough, ends_a_banner
from chaoslink.stream.protocol.accounting import Account, Cause
from chaoslink.stream.protocol.limits import MAX_BYTES

log = logging.getLogger("sender.live.core")  # the released name, by which programs filter it

PADDING = " \r\n\0\ufeff\x1a"
_MOST_HELD = 256  # lines; room for the readings of many sensors to come round
_MOST_STUDIED = 4000  # lines, if so many come at once
_MOST_MESSAGES = 8  # of each kind; a garbled stream must not fill the log
_ALTERNATIONS = 10  # of empty and filled lines, which chance loss does not give
_NO_NUMBER = "it is not a number"


class SensorLog:
    """Says each thing once. Bad lines cannot crowd out the notices."""

    def __init__(self, name: str = "") -> None:
        """`name` tells this sensor from the others."""
        self._prefix = name and f"{printable(name)}: "
        self._causes: set[str] = set()
        self._notices: set[str] = set()

    def warn(self, cause: str, message: str) -> None:
        self._once(self._causes, cause, message)

    def notify(self, message: str) -> None:
        self._once(self._notices, message, message)

    def _once(self, said: set[str], key: str, message: str) -> None:
        if message and key not in said and len(said) < _MOST_MESSAGES:
            said.add(key)
            log.warning("%s%s", self._prefix, message)


class ArrivedRows(NamedTuple):
    reader: Reader  # a new one, if the first lines turn out not to have been the readings
    cells: Floats  # rows by the reader's columns
    now: float


class _Line(NamedTuple):
    text: str
    now: float


class LiveText:
    def __init__(
        self, settings: ReadingSettings, plan: Callable[[TextFormat], Reader], sensor_log: SensorLog
    ) -> None:
        """`plan` makes the reader for a format, or refuses it."""
        self.trouble = ""  # why the last line was skipped
        self.account = Account()
        self.lost_at_start = 0  # words for no value, from a sensor that is slow to warm up
        self._settings, self._plan, self._log = settings, plan, sensor_log
        self._joiner = Joiner(MAX_BYTES)
        self._held: list[_Line] = []  # the first lines; later, those since the last reading
        self._header_size = 0  # of the held lines; these stay when older ones have to go
        self._cause = ""  # why the held lines are no readings
        self._studies, self._unstudied, self._studied_at = 0, 0, -inf
        self._adopted: tuple[TextFormat, RowReader, Reader] | None = None
        self._count = self._skipped = self._blanks = 0

    @property
    def skipped(self) -> int:
        """Lines that were no readings. They count at once, although they are still held."""
        is_refused = self._cause and not self._adopted
        return self._skipped + (sum(bool(line.text) for line in self._held) if is_refused else 0)

    @property
    def is_waiting(self) -> bool:
        """A pause may let the first readings go."""
        return not (self._adopted or self._cause) and len(self._held) > 1

    def take(
        self, texts: Sequence[str], now: float, is_last: bool = False
    ) -> Iterator[ArrivedRows]:
        joined = [line for text in texts for line in self._joiner.add(text)]
        joined += self._joiner.finish() if is_last else []
        lines = [line.strip(PADDING) for line in joined if not self._is_padding(line)]
        if self._adopted:
            yield self._read(*self._adopted, lines, now)
            if len(self._held) < max(MANY // 2, 2 * self._count):
                return
        else:
            self._held += [_Line(line, now) for line in lines]
        # The longer it finds no readings, the less often it looks.
        self._unstudied += sum(re.search(r"\d", line) is not None for line in lines[-_MOST_HELD:])
        is_due = self._unstudied > self._studies // MANY or now - self._studied_at >= PAUSE
        if self._held and (is_last or is_due):
            self._studies, self._unstudied, self._studied_at = self._studies + 1, 0, now
            yield from self._study(now, is_last)
        self._let_go(len(self._held) if is_last else len(self._held) - _MOST_HELD, is_last)

    def _is_padding(self, line: str) -> bool:
        """Spaces alone, which no device sends for a reading of several cells."""
        example = self._adopted[0].layout.example if self._adopted else None
        is_bare = example is None or (len(example.cells) == 1 and not example.keys)
        return line.isspace() and bool(line.strip("\r\n")) and not is_bare

    def _study(self, now: float, is_last: bool) -> Iterator[ArrivedRows]:
        lines = [line.text for line in self._held[:_MOST_STUDIED]]
        try:
            form = self._format(lines, may_wait=not is_last and len(lines) < MANY)
            start = form.layout.start
            self._header_size = min(start, MANY)
            reader = self._plan(form)
        except InputError as error:
            self._complain(lines, error)
            return
        self._cause = ""
        if is_last:
            is_shown = not ends_a_banner(form)
        else:
            waited = now - self._held[min(start, len(lines) - 1)].now
            is_shown = are_enough(form, reader.roles, lines, waited)
        if is_shown:
            yield from self._adopt(form, reader)

    def _format(self, lines: Sequence[str], may_wait: bool) -> TextFormat:
        try:
            return TextFormat(lines, self._settings)
        except AmbiguousDecimal:
            if may_wait:
                raise
        form = TextFormat(lines, self._settings.model_copy(update={"decimal": "point"}))
        form.notices.append("a comma is taken to mark no decimals; else give --decimal comma")
        return form

    def _adopt(self, form: TextFormat, reader: Reader) -> Iterator[ArrivedRows]:
        above, lines = self._held[: form.layout.start], self._held[form.layout.start :]
        if self._adopted:
            new, old = (printable(f.layout.example_line, 40) for f in (form, self._adopted[0]))
            self._log.notify(
                f'the readings are lines such as "{new}"; the first {self._count}, such as '
                f'"{old}", were not'
            )
            self._skipped -= len(lines)
            self.account.dropped[Cause.BAD_LINE] -= len(lines)
        else:
            for text, _ in above:
                if text and text not in form.layout.heading_lines:
                    self._skip(text, "it comes before the readings")
        for notice in form.notices:
            self._log.notify(notice)
        # Under a heading it is a table, whose empty rows are layout.
        rows = form.rows(reader.columns)
        rows.counts_blanks = len(form.kinds) == 1 or not form.layout.heading_lines
        self._adopted = form, rows, reader
        self._held, self._count, self._header_size, self.trouble = [], 0, 0, ""
        for now, group in groupby(lines, attrgetter("now")):
            yield self._read(*self._adopted, [line.text for line in group], now)

    def _complain(self, lines: Sequence[str], error: InputError) -> None:
        last = next((line for line in reversed(lines) if re.search(r"\w", line)), "")
        if last and not self._adopted:
            has_numbers = re.search(r"\d", last) and "no rows of numbers" not in str(error)
            self._cause = str(error) if has_numbers else _NO_NUMBER
            self.trouble = f'"{printable(last, 60)}": {self._cause}'
            if not heading_names(last) and not isinstance(error, AmbiguousDecimal):
                self._log.warn(self._cause, f"no reading yet in {self.trouble}")

    def _let_go(self, count: int, is_last: bool) -> None:
        first = 0 if is_last else self._header_size
        gone = self._held[first : first + max(count, 0)]
        del self._held[first : first + len(gone)]
        for text, _ in () if self._adopted else gone:
            if means_no_value(text) and any(map(str.isalnum, text)) and not could_be_name(text):
                self.lost_at_start += 1
            elif text:
                self._skip(text, self._cause or _NO_NUMBER)

    def _read(
        self, form: TextFormat, rows: RowReader, reader: Reader, lines: Sequence[str], now: float
    ) -> ArrivedRows:
        cells = rows.read(lines)
        self._count += len(cells)
        if len(cells):
            self._held = []
        for fault, _, text in rows.bad_lines:
            if fault == Fault.SKIPPED:
                example = printable(form.layout.example_line, 40)
                misfit = f'it is not shaped like the readings, such as "{example}"'
                self._skip(
                    text,
                    f"{misfit}; --field takes another" if re.search(r"\d", text) else _NO_NUMBER,
                )
                if self._count < MANY and not len(cells):  # from then on no other lines take over
                    self._held.append(_Line(text, now))
            elif fault == Fault.GARBLED:
                self.trouble = f'"{printable(text, 60)}": it cannot be read'
                self._log.warn("garbled", f"{self.trouble}, so it counts as a lost sample")
                self.account.drop(Cause.BAD_LINE, logged=True)
            elif rows.counts_blanks:
                self._note_blank()
        return ArrivedRows(reader, cells, now)

    def _note_blank(self) -> None:
        self._log.warn("blank", "an empty line between readings counts as a lost sample")
        self._blanks += 1
        if self._blanks >= _ALTERNATIONS and abs(self._count - 2 * self._blanks) <= 1:
            self._log.notify(
                "every other line is empty and counts as a lost sample; if this is a serial port "
                "that doubles its line ends, run stty -F PORT raw"
            )

    def _skip(self, text: str, cause: str) -> None:
        self._skipped += 1
        self.account.drop(Cause.BAD_LINE, logged=True)
        self.trouble = f'"{printable(text, 60)}": {cause}'
        self._log.warn(cause, f"skipped {self.trouble}")
