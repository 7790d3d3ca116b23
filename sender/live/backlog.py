"""The first lines of a live sensor, held until enough of them agree on a shape.

A banner, a status line or a line cut short can each look like a reading. The more a line
resembles one of those, the more lines of its shape it takes.
"""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from itertools import pairwise
from typing import NamedTuple

from sender.live.fields import Unreadable
from sender.live.readings import ReadingParser, Trial
from sender.parsing.cells import EMPTY, NUMBER, TEXT, means_no_value, unit_of
from sender.parsing.dialect import SPACES, reads_either_way
from sender.parsing.naming import heading_names, is_position
from sender.parsing.rows import value_of
from sender.parsing.series import first_common, plain_word, word_places
from sender.parsing.shape import counts_things

SURE, _SURE_OF_PROSE, _SURE_DESPITE_DOUBT = 2, 4, 8  # lines of one shape that settle it
HEADING_LINES = 2  # names and units
_MOST_SENSORS = 8  # in one stream; more different words are notes or serial numbers
_ADDRESS = re.compile(r"\b0x[0-9a-f]", re.IGNORECASE)  # boot loaders print them, sensors do not


class HeldLine(NamedTuple):
    text: str
    now: float
    trial: Trial | None = None  # None if it cannot be a reading by itself
    cause: str = ""  # why not, unless it is empty or a word for no value
    signature: Hashable = None  # alike for trials of one shape
    words: Hashable = None  # those that could name a sensor
    names: int = 0  # its words, if it may yet turn out to be the heading

    @property
    def series(self) -> tuple[Hashable, Hashable]:
        return self.signature, self.words


class Backlog:
    def __init__(self, parser: ReadingParser) -> None:
        self.lines: list[HeldLine] = []
        self._parser = parser
        self._is_named = bool(parser.field) and not is_position(parser.field or "")
        self._after_banner = False

    def add(self, text: str, now: float) -> HeldLine:
        line = HeldLine(text, now)
        if not means_no_value(text) or unit_of(text):
            try:
                line = self._described(line, self._parser.attempt(text))
            except Unreadable as error:
                line = line._replace(cause=str(error), names=self._count_names(text))
                self._after_banner = True
        self.lines.append(line)
        return line

    def drain(self) -> list[HeldLine]:
        lines, self.lines = self.lines, []
        return lines

    def _count_names(self, text: str) -> int:
        """A line that repeats, or follows several of words alone, is a message."""
        last = self.lines[-HEADING_LINES:]
        is_flood = len(last) == HEADING_LINES and all(line.cause for line in last)
        repeats = bool(last) and last[-1].text == text
        if repeats or (is_flood and not re.search(r"\S[,;\t|]\S", text)):
            return 0
        return len(heading_names(text) or ())

    def _described(self, line: HeldLine, trial: Trial) -> HeldLine:
        if _ADDRESS.search(line.text) and not (trial.is_json or self._is_named):
            raise Unreadable("it is not a number")
        fields, row, (value, mark, _, _) = trial.fields, trial.fields.row, trial.choice
        unit = "" if row.keys else unit_of(str(row.cells[value]))
        kinds = [NUMBER if place in fields.numbers else k for place, k in enumerate(fields.kinds)]
        is_spaced = fields.dialect.separator == SPACES and len(fields.numbers) > 1
        keys = frozenset(row.keys) if trial.is_json else (row.keys, tuple(kinds), is_spaced)
        places = set(word_places(row, fields.names, fields.dialect.decimal)) - {value, mark}
        words = sorted(plain_word(row.cells[place]) for place in places)
        words += line.text.split()[1:] if counts_things(line.text) else []
        return line._replace(trial=trial, signature=(keys, unit), words=tuple(words))

    def readings(self) -> list[HeldLine]:
        """The lines that are the readings, once the latest has settled which those are."""
        latest = self.lines[-1]
        if latest.trial is None:
            return []
        alike = self._alike(latest.signature)
        same = [line for line in alike if line.words == latest.words]
        if len(same) < self._needed(same, latest.trial):
            return alike if len({line.words for line in alike}) > _MOST_SENSORS else []
        return alike if len(alike) == 1 else self._first_in_turn(latest)

    def better_readings(self, count: int, rivals: Collection[Hashable]) -> list[HeldLine]:
        """The same, after `count` lines of another shape were taken. `rivals` came between those,
        and so are other sensors or status lines."""
        latest = self.lines[-1]
        if latest.trial is None or latest.signature in rivals:
            return []
        alike = self._alike(latest.signature)
        return alike if len(alike) > max(2 * count, self._needed(alike, latest.trial)) else []

    def likeliest_readings(self) -> list[HeldLine]:
        """No more lines will come, so the commonest shape has to do."""
        trials = [line for line in self.lines if line.trial]
        counts = Counter(line.series for line in trials)
        if not trials:
            return []
        likeliest = max(reversed(trials), key=lambda line: counts[line.series])
        if counts[likeliest.series] > 1 or (self._after_banner and not likeliest.words):
            return self._first_in_turn(likeliest)
        return [] if self._after_banner else self._alike(trials[0].signature)

    def _alike(self, signature: Hashable) -> list[HeldLine]:
        return [line for line in self.lines if line.signature == signature]

    def _first_in_turn(self, one: HeldLine) -> list[HeldLine]:
        """Of the sensors that take turns with this line's, the first is read."""
        series = [line.series for line in self.lines if line.trial]
        turns = set(series[series.index(one.series) :])
        plain = [x.signature for x in self.lines if x.series in turns and _is_plain(x.trial)]
        if len(plain) > len(set(plain)):  # beside plain numbers, labels are status lines
            return self._alike(first_common(plain))
        return self._alike(first_common(each for each in series if each in turns)[0])

    def _needed(self, alike: Sequence[HeldLine], trial: Trial) -> int:
        series = {line.series for line in alike}
        rivals = [line for line in self.lines if line.trial and line.series not in series]
        if (self._is_named or not rivals) and self._leaves_no_doubt(trial, alike[0]):
            return 1
        if rivals and not self._is_named and _is_bare(trial):
            return 1 if all(line.words for line in rivals) else SURE
        if self._needs_more_rows(alike, trial) or self._may_be_no_sensor(alike, trial):
            return _SURE_DESPITE_DOUBT
        if _is_prose(trial):
            return _SURE_OF_PROSE
        return SURE + (not _is_plain(trial) and any(_is_plain(line.trial) for line in rivals))

    def _leaves_no_doubt(self, trial: Trial, line: HeldLine) -> bool:
        fields, value = trial.fields, trial.choice.value
        cell, name = fields.row.cells[value], fields.names[value]
        if line.words or trial.choice.others or reads_either_way(str(cell)):
            return False
        if fields.is_relayed or isinstance(cell, list):
            return True
        if not self._parser.field:
            return _is_bare(trial) or name == "value"
        is_asked_for = f".{name}".casefold().endswith(f".{self._parser.field}".casefold())
        is_row = all(fields.names) and not (fields.row.keys or {TEXT, EMPTY} & set(fields.kinds))
        return is_asked_for and (bool(fields.row.key(value)) or is_row)

    def _needs_more_rows(self, alike: Sequence[HeldLine], trial: Trial) -> bool:
        """To settle the decimal mark, or to see whether a short heading leaves out a time."""
        fields = trial.fields
        values = _filled_values(alike) or _filled_values(self.lines)
        if not self._parser.decimal and values and all(map(reads_either_way, values)):
            return True
        has_heading = any(fields.names) and not fields.row.keys
        return has_heading and not all(fields.names[place] for place in fields.numbers)

    def _may_be_no_sensor(self, alike: Sequence[HeldLine], trial: Trial) -> bool:
        """The lines may belong to a banner, or to the faster of two sensors."""
        start = self.lines.index(alike[0])
        since = self.lines[start:]
        before = self.lines[start - 1] if start else None
        if before and before.trial and not (_is_plain(trial) or _is_plain(before.trial)):
            has_come_round = before.series in {line.series for line in since}
            if not has_come_round:
                return True
        if not (_is_prose(trial) or (self._after_banner and trial.fields.row.keys)):
            return False
        values = [value_of(cell, ".") for cell in _values(alike)]
        steps = [b - a for a, b in pairwise(values) if a is not None and b is not None]
        counts_attempts = set(steps) == {1}  # "Retry: 1", "Retry: 2"
        return counts_attempts or any(line.cause for line in since)


def _values(lines: Sequence[HeldLine]) -> list[str]:
    trials = (line.trial for line in lines if line.trial)
    return [str(trial.fields.row.cells[trial.choice.value]) for trial in trials]


def _filled_values(lines: Sequence[HeldLine]) -> list[str]:
    return [cell for cell in _values(lines) if not means_no_value(cell)]


def _is_prose(trial: Trial) -> bool:
    fields = trial.fields
    return fields.dialect.separator == SPACES and TEXT in fields.kinds[: trial.choice.value]


def _is_plain(trial: Trial | None) -> bool:
    return trial is not None and not trial.fields.row.keys and TEXT not in trial.fields.kinds


def _is_bare(trial: Trial) -> bool:
    return trial.fields.kinds == [NUMBER] and not trial.fields.row.keys
