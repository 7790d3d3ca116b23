"""Finds the shape of a live sensor's readings as they come, and then follows it.

A banner, a status line or a line cut short can look like a reading. So the first lines are held
until a later one has the same shape, unless they leave no doubt. Nothing is held after that.
"""

import re
from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise
from math import nan
from typing import NamedTuple

from chaoslink.errors import printable
from chaoslink.stream.protocol.limits import MAX_BYTES
from sender.live.fields import Unreadable
from sender.live.readings import LONGEST_LINE, PADDING, Form, Reading, ReadingParser, Trial
from sender.parsing.cells import EMPTY, NUMBER, TEXT, could_be_name, means_no_value, unit_of
from sender.parsing.dialect import SPACES, reads_either_way
from sender.parsing.documents import Joiner
from sender.parsing.naming import is_position
from sender.parsing.rows import value_of
from sender.parsing.series import first_common, tag_places, word_places
from sender.parsing.shape import Match, counts_things

Arrival = tuple[Reading, float]  # with the time at which its line came

_MOST_HELD = 128  # lines; room for the readings of many sensors to come round
_SURE, _SURE_PROSE, _SURE_DESPITE_DOUBT = 2, 4, 8  # lines of one shape that settle it
_MOST_SENSORS = 8  # in one stream; more different words are notes or serial numbers
_MOST_BLANKS = 100_000  # in a row that count; a longer gap would begin a new run anyway
_SETTLED = 16  # readings; from then on no other shape takes over, however often it comes
_ALTERNATIONS = 20  # of empty and filled lines in a row, which chance loss does not give
_SHORT_LIST = 4  # values; so few may be channels rather than a block
_ADDRESS = re.compile(r"\b0x[0-9a-f]", re.IGNORECASE)  # boot loaders print them, sensors do not


class _Line(NamedTuple):
    text: str
    now: float
    trial: Trial | None = None  # None if it cannot be a reading by itself
    signature: Hashable = None  # alike for trials of one shape
    words: Hashable = None  # those that could name a sensor
    cause: str = ""  # why it is no trial


class Follower:
    def __init__(
        self, parser: ReadingParser, warn: Callable[[str, str], None], notify: Callable[[str], None]
    ) -> None:
        """`warn` takes a cause and a message about a bad line, and `notify` a choice made."""
        self._skipped = 0
        self.trouble = ""  # why the last line was skipped
        self._parser, self._warn, self._notify = parser, warn, notify
        self._joiner = Joiner(MAX_BYTES)
        self._form: Form | None = None
        self._count = 0  # readings in that form
        self._held: list[_Line] = []
        self._rivals: set[Hashable] = set()  # shapes that come between its readings
        self._blanks, self._alternations, self._after_text = 0, 0, True
        self._after_banner = False

    @property
    def skipped(self) -> int:
        """Lines that were no readings. Text counts at once, although it is held with the rest."""
        return self._skipped + sum(bool(line.cause) for line in self._held)

    def take(self, text: str, now: float) -> list[Arrival]:
        lines = self._joiner.add(text)
        if len(lines) == 1:
            return self._take(lines[0].strip(PADDING), now)
        return [arrival for line in lines for arrival in self._take(line.strip(PADDING), now)]

    def finish(self) -> list[Arrival]:
        """No more lines will come, so the commonest shape among those held has to do."""
        arrivals = [arrival for line in self._joiner.finish() for arrival in self._take(line, nan)]
        trials = [line for line in self._held if line.trial]
        if trials and self._form is None:
            signatures = [line.signature for line in trials]
            all_differ = len(set(signatures)) == len(signatures)
            winner = (
                signatures[-1] if all_differ and self._after_banner else first_common(signatures)
            )
            alike = [line for line in trials if line.signature == winner]
            if not (all_differ and self._after_banner and alike[0].words):
                return arrivals + self._adopt(alike)
        return arrivals + self._release()

    def _take(self, text: str, now: float) -> list[Arrival]:
        if (form := self._form) is None:
            return self._hold(text, now)
        match = self._match(text)
        if match is None and self._parser.headings.renames(text):
            arrivals, self._form, self._count = self._release(), None, 0
            return arrivals + self._hold(text, now)
        if self._count >= _SETTLED and not self._held:
            return self._follow(form, text, now, match)
        if match is None or (match.garbled and self._count < _SURE):
            return self._hold(text, now)
        self._rivals.update(line.signature for line in self._held)
        return self._release() + self._follow(form, text, now, match)

    def _match(self, text: str) -> Match | None:
        if self._form is None or not text:
            return None
        shape = self._form.shape
        if len(text) > LONGEST_LINE and text[0] not in "{[":
            return None
        match = shape.read(text)
        if match and match.garbled and self._shows_decimal_comma(match):
            shape.dialect = shape.dialect._replace(decimal=",")
            return shape.read(text)
        return match

    def _shows_decimal_comma(self, match: Match) -> bool:
        """Between semicolons or tabs, the first readings may have been whole numbers."""
        assert self._form is not None
        shape = self._form.shape
        if self._parser.decimal or shape.dialect.separator not in ";\t|" or "." in shape.line:
            return False
        cell = match.cells[shape.value] if shape.value < len(match.cells) else ""
        return isinstance(cell, str) and "," in cell and value_of(cell, ",") is not None

    def _follow(self, form: Form, text: str, now: float, match: Match | None) -> list[Arrival]:
        """An empty line is a lost sample between readings, but not beside other text."""
        if not text:
            self._blanks += not self._after_text
            return []
        blanks, self._blanks, self._after_text = self._blanks, 0, match is None
        if match is None:
            self._skip(text, self._why_not(text, form))
            return []
        self._count += 1
        if form.refusal:
            self._skip(text, form.refusal)
            return []
        if match.garbled:
            self.trouble = f'"{printable(text, 60)}": it cannot be read'
            self._warn("garbled", f"{self.trouble}, so it counts as a lost sample")
        arrivals = [(reading, now) for reading in form.readings(match)]
        if not blanks:
            self._alternations = 0
            return arrivals
        self._alternations += 2
        if self._alternations == _ALTERNATIONS:
            self._notify(
                "every other line is empty and counts as a lost sample; if this is a serial port "
                "that doubles its line ends, run stty -F PORT raw"
            )
        return [(Reading([nan] * min(blanks, _MOST_BLANKS)), nan), *arrivals]

    def _why_not(self, text: str, form: Form) -> str:
        if not any(map(str.isdigit, text[:LONGEST_LINE])):
            return "it is not a number"
        example = printable(form.shape.line, 40)
        return f'it is not shaped like the readings, such as "{example}"; --field takes another'

    def _skip(self, text: str, cause: str) -> None:
        self._skipped += 1
        self._complain(text, cause)

    def _complain(self, text: str, cause: str) -> None:
        self.trouble = f'"{printable(text, 60)}": {cause}'
        self._warn(cause, f"skipped {self.trouble}")

    def _hold(self, text: str, now: float) -> list[Arrival]:
        line = _Line(text, now)
        if not means_no_value(text) or unit_of(text):
            try:
                line = self._tried(line)
            except Unreadable as error:
                line = line._replace(cause=str(error))
                if self._form is None:
                    self._after_banner = True
                    self._complain(text, line.cause)
        self._held.append(line)
        if line.trial and (alike := self._confirmed(line, line.trial)):
            return self._adopt(alike)
        if len(self._held) <= _MOST_HELD:
            return []
        oldest = self._held.pop(0)
        if self._form is None and _is_word_for_no_value(oldest.text):
            return [(Reading([nan]), oldest.now)]
        return self._pass_on([oldest])

    def _tried(self, line: _Line) -> _Line:
        trial = self._parser.attempt(line.text)
        fields, value = trial.fields, trial.choice.value
        if _ADDRESS.search(line.text) and not trial.is_json and not self._is_named():
            raise Unreadable("it is not a number")
        if trial.choice.others:
            self._warn(cause := fields.several(trial.choice), f'"{printable(line.text)}": {cause}')
        unit = "" if fields.row.keys else unit_of(str(fields.row.cells[value]))
        kinds = [NUMBER if place in fields.numbers else k for place, k in enumerate(fields.kinds)]
        keys = frozenset(fields.row.keys) if trial.is_json else (fields.row.keys, tuple(kinds))
        words = sorted(str(fields.row.cells[i]) for i in word_places(fields.row, "."))
        words += line.text.split()[1:] if counts_things(line.text) else []
        return line._replace(trial=trial, signature=(keys, unit), words=tuple(words))

    def _is_named(self) -> bool:
        return bool(self._parser.field) and not is_position(self._parser.field or "")

    def _confirmed(self, line: _Line, trial: Trial) -> list[_Line]:
        """The held lines of this line's shape, if there are enough to take it for the readings'."""
        alike = [held for held in self._held if held.signature == line.signature]
        if self._form is not None:
            is_bare = len(self._form.shape.example.cells) == 1 and not self._form.shape.example.keys
            if line.signature in self._rivals or (is_bare and self._count >= _SURE):
                return []
            return alike if len(alike) > max(2 * self._count, self._needed(alike, trial)) else []
        same = [held for held in alike if held.words == line.words]
        if len(same) < self._needed(same, trial):
            return alike if len({held.words for held in alike}) > _MOST_SENSORS else []
        # Of several sensors that take turns, the first is read, even if another was sure sooner.
        series = [(held.signature, held.words) for held in self._held if held.trial]
        turns = set(series[series.index((line.signature, line.words)) :])
        first, _ = first_common(each for each in series if each in turns)
        return alike if len(alike) == 1 else [x for x in self._held if x.signature == first]

    def _needed(self, alike: Sequence[_Line], trial: Trial) -> int:
        fields, value = trial.fields, trial.choice.value
        rivals = [line.trial for line in self._held if line.trial and line not in alike]
        if not rivals or self._is_named():
            if self._leaves_no_doubt(trial, alike[0]):
                return 1
        elif _is_bare(trial):
            return 1 if all(held.words for held in self._held if held.trial in rivals) else _SURE
        cells = [line.trial.fields.row.cells[value] for line in alike if line.trial]
        if not self._parser.decimal and all(reads_either_way(str(cell)) for cell in cells):
            return _SURE_DESPITE_DOUBT
        is_prose = fields.dialect.separator == SPACES and TEXT in fields.kinds[:value]
        since = self._held[self._held.index(alike[0]) :]
        among_text = any(line.cause for line in since)
        if (is_prose or self._after_banner) and (fields.row.keys or is_prose):
            values = [value_of(cell, ".") for cell in cells if isinstance(cell, str)]
            counts_up = len(values) > 1 and all(
                a is not None and a + 1 == b for a, b in pairwise(values)
            )
            if counts_up or among_text:  # such as "Retry: 1", "Retry: 2"
                return _SURE_DESPITE_DOUBT
        return _SURE_PROSE if is_prose else _SURE + any(map(_is_bare, rivals))

    def _leaves_no_doubt(self, trial: Trial, line: _Line) -> bool:
        fields, value = trial.fields, trial.choice.value
        if line.words or trial.choice.others or reads_either_way(str(fields.row.cells[value])):
            return False
        if fields.is_relayed or isinstance(fields.row.cells[value], list):
            return True
        if not self._parser.field:
            return _is_bare(trial) or fields.names[value] == "value"
        named = f".{fields.names[value]}".casefold().endswith(f".{self._parser.field}".casefold())
        return named and (bool(fields.row.key(value)) or all(fields.names))

    def _adopt(self, alike: list[_Line]) -> list[Arrival]:
        words = first_common(line.words for line in alike)
        example = next(line for line in alike if line.words == words)
        assert example.trial is not None
        try:
            trial = self._parser.attempt(example.text, [line.text for line in alike])
        except Unreadable:
            trial = example.trial
        fields = trial.fields
        rows = [
            line.trial.fields.row
            for line in alike
            if line.trial and line.trial.fields.row.keys == fields.row.keys
            if len(line.trial.fields.row.cells) == len(fields.row.cells)
        ]
        tags = tag_places(rows or [fields.row], fields.names.__getitem__, fields.dialect.decimal)
        tags += [] if trial.choice.word is None else [trial.choice.word]
        if self._form is not None:
            self._notify(
                f'the readings are lines such as "{printable(trial.text, 40)}"; the first '
                f'{self._count}, such as "{printable(self._form.shape.line, 40)}", were not'
            )
        self._form, self._count = self._parser.form(trial, tags), 0
        self._rivals, self._blanks, self._after_text = set(), 0, True
        if not self._form.refusal:
            for notice in _choices(trial, tags, self._parser):
                self._notify(notice)
        return self._release(from_first_reading=True)

    def _release(self, from_first_reading: bool = False) -> list[Arrival]:
        held, self._held = self._held, []
        return self._pass_on(held, from_first_reading)

    def _pass_on(self, lines: Sequence[_Line], from_first_reading: bool = False) -> list[Arrival]:
        if (form := self._form) is None:
            self._pass_over(lines)
            return []
        matches = [self._match(line.text) for line in lines]
        if from_first_reading:
            start = _first_reading(lines, matches)
            self._pass_over(lines[:start])
            lines, matches = lines[start:], matches[start:]
            self._rivals = {x.signature for x, m in zip(lines, matches, strict=True) if not m}
        return [
            arrival
            for line, match in zip(lines, matches, strict=True)
            for arrival in self._follow(form, line.text, line.now, match)
        ]

    def _pass_over(self, lines: Sequence[_Line]) -> None:
        for line in lines:
            if line.text:
                self._skip(line.text, line.cause or "it came before the readings, in another shape")


def _first_reading(lines: Sequence[_Line], matches: Sequence[Match | None]) -> int:
    """A line cut short is not yet a lost reading, and nor is a banner's "failed"."""
    start = 0
    for place, match in enumerate(matches):
        if match is None or match.garbled:
            start = place + 1
        elif match.cells or not (means_no_value(text := lines[place].text) and could_be_name(text)):
            break
    return start


def _is_bare(trial: Trial) -> bool:
    return trial.fields.kinds == [NUMBER] and not trial.fields.row.keys


def _is_word_for_no_value(text: str) -> bool:
    return means_no_value(text) and any(map(str.isalpha, text))


def _choices(trial: Trial, tags: Sequence[int], parser: ReadingParser) -> list[str]:
    """What was taken where something else could have been."""
    fields, value, mark = trial.fields, trial.choice.value, trial.choice.mark
    cell, notices = fields.row.cells[value], []
    filled = [i for i, kind in enumerate(fields.kinds) if kind not in (TEXT, EMPTY)]
    unused = [fields.name(place) for place in filled if place not in (value, mark)]
    words = " ".join(printable(fields.row.cells[place], 40) for place in tags)
    if fields.is_relayed and not parser.paths:
        notices.append("these are a relay's rows: value is the field, and seq the counter")
    elif fields.name(value) != parser.field and (unused or fields.names[value] or words):
        where = f" in the lines with {words}" if words else ""
        rest = f", and not {', '.join(unused[:8])}" if unused else ""
        notices.append(f"field {fields.name(value)} is read{where}{rest}")
    elif words:
        notices.append(f"only the lines with {words} are read")
    if trial.unnamed:
        notices.append(f"the heading is short, so its names start at column {trial.unnamed + 1}")
    if isinstance(cell, list) and 1 < len(cell) <= _SHORT_LIST and not fields.row.keys:
        notices.append("a list is taken as a block of samples; --field 1 takes only its first")
    elif not parser.decimal and reads_either_way(str(cell)) and fields.dialect.decimal == ".":
        notices.append(f"{cell} is taken as a whole number; else give --decimal comma")
    elif str(cell).startswith("("):
        notices.append("a number in brackets is taken as negative")
    return notices
