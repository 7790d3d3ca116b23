"""From one line or message to a reading: plain numbers, labelled ones, columns or JSON."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from math import nan
from typing import NamedTuple

from chaoslink.errors import printable
from chaoslink.stream.protocol.frames import SOURCE_NAMES
from chaoslink.stream.protocol.limits import MAX_SAMPLES, MAX_VALUE
from sender.live.fields import RELAY_COLUMNS, Choice, Fields, Unreadable
from sender.live.settings import SensorSettings
from sender.parsing.cells import means_no_value
from sender.parsing.dialect import DECIMALS, Dialect, is_comment, likeliest_dialect
from sender.parsing.documents import BrokenJson, json_row
from sender.parsing.framing import split_stamp
from sender.parsing.naming import Headings, left_out
from sender.parsing.rows import Cell, Row, Scalar, split_row, value_of
from sender.parsing.shape import Match, Shape
from sender.parsing.stamps import CLOCK, DATE, STAMP, StampReader

__all__ = ["HEADING", "PADDING", "Form", "Reading", "ReadingParser", "Trial", "Unreadable"]

_LONGEST_LINE = 10_000  # characters, unless it is JSON; bounds the time that the patterns take
PADDING = " \r\n\0\ufeff\x1a"
HEADING = "it is a heading, and no readings have followed"
_TIMES = (STAMP, DATE, CLOCK)
_MOST_FIELDS = 1024  # in one reading; no device has more


@dataclass
class Reading:
    samples: list[float]  # NaN where the sensor had no value
    mark: float = nan  # the counter or the time of the first sample
    stamped: bool = False  # the mark came from a date or a time of day, so it is in seconds
    _: KW_ONLY  # only a relay's rows state the rest
    sigma: list[float] | None = None  # beside the samples; NaN where unknown
    source: str | None = None


class Trial(NamedTuple):
    """A line as it reads by itself, before others have shown the shape of the readings."""

    text: str
    fields: Fields
    choice: Choice
    is_json: bool
    unnamed: int  # columns on the left that the heading leaves out

    @property
    def refusal(self) -> str:
        """Why lines like it cannot be read, if the user has to choose among their values."""
        return self.fields.several(self.choice) if self.choice.others else ""


class Form:
    """Reads the lines that have the shape of one trial."""

    def __init__(self, trial: Trial, tags: Sequence[int], parser: "ReadingParser") -> None:
        fields, (value, self._mark, _, _) = trial.fields, trial.choice
        places = {*fields.numbers, value, *(i for i, k in enumerate(fields.kinds) if k in _TIMES)}
        self.shape = Shape(
            fields.dialect, fields.row, trial.text, sorted(places), value,
            {place: fields.row.cells[place] for place in tags},
            parser.paths if trial.is_json else None,
            ragged=any(fields.names) and not fields.is_relayed,
        )  # fmt: skip
        self.refusal = trial.refusal
        self.is_bare = len(fields.row.cells) == 1 and not fields.row.keys
        # Under a heading it is a table, whose empty rows are layout.
        self.counts_blanks = self.is_bare or bool(fields.row.keys) or not any(fields.names)
        # Between semicolons or tabs, the first readings may have been whole numbers.
        is_open = not parser.decimal and "." not in trial.text
        self._may_turn_to_commas = is_open and fields.dialect.separator in ";\t|"
        self._stamps = parser.stamps
        mark = self._mark
        self._is_stamped = mark is not None and fields.kinds[mark] in _TIMES
        self._has_two_cells = mark is not None and fields.kinds[mark : mark + 2] == [DATE, CLOCK]
        self._stated: tuple[int, int] | None = None
        if fields.is_relayed and fields.names[value] == "value":
            self._stated = fields.names.index("sigma"), fields.names.index("source")

    def read(self, text: str) -> Match | None:
        shape = self.shape
        if not text or (len(text) > _LONGEST_LINE and text[0] not in "{["):
            return None
        match = shape.read(text)
        if match and match.garbled and self._may_turn_to_commas and _has_comma(match, shape.value):
            shape.dialect = shape.dialect._replace(decimal=",")
            return shape.read(text)
        return match

    def misfit(self, text: str) -> str:
        """Why a line is none of these readings."""
        if not any(map(str.isdigit, text[:_LONGEST_LINE])):
            return "it is not a number"
        example = printable(self.shape.line, 40)
        return f'it is not shaped like the readings, such as "{example}"; --field takes another'

    def readings(self, match: Match) -> list[Reading]:
        """One, or one for each entry of a batch whose entries have their own times."""
        cells, value, _ = match
        if isinstance(value, list):
            samples = [each if abs(each) <= MAX_VALUE else nan for each in value[:MAX_SAMPLES]]
        else:
            samples = [value if abs(value) <= MAX_VALUE else nan]
        if self._mark is None or self._mark >= len(cells):
            return [Reading(samples)]
        if isinstance(mark := cells[self._mark], list):
            if len(mark) == len(samples):
                return [self._marked([y], each) for y, each in zip(samples, mark, strict=True)]
            mark = mark[0] if mark else nan
        if self._has_two_cells:
            mark = " ".join(map(str, cells[self._mark : self._mark + 2]))
        reading = self._marked(samples, mark)
        return [self._relayed(reading, cells, *self._stated) if self._stated else reading]

    def _marked(self, samples: list[float], mark: Scalar) -> Reading:
        if self._is_stamped:
            seconds = self._stamps.seconds(mark) if isinstance(mark, str) else None
            return Reading(samples, nan if seconds is None else seconds, stamped=True)
        return Reading(samples, self._number(mark))

    def _relayed(self, reading: Reading, cells: Sequence[Cell], sigma: int, source: int) -> Reading:
        """A row that has lost its source is lost, since it may have been a prediction."""
        if max(sigma, source) >= len(cells) or cells[source] not in SOURCE_NAMES:
            return Reading([nan] * len(reading.samples), reading.mark)
        reading.sigma = [abs(self._number(cells[sigma]))] * len(reading.samples)
        reading.source = str(cells[source])
        return reading

    def _number(self, cell: Cell) -> float:
        value = None if isinstance(cell, list) else value_of(cell, self.shape.dialect.decimal)
        return value if value is not None and abs(value) <= MAX_VALUE else nan


def _has_comma(match: Match, place: int) -> bool:
    cell = match.cells[place] if place < len(match.cells) else ""
    return isinstance(cell, str) and "," in cell and value_of(cell, ",") is not None


class ReadingParser:
    """Reads each line by itself, under the last heading."""

    def __init__(self, settings: SensorSettings, decimal: str | None = None) -> None:
        self.field, self.marker = settings.field, settings.counter or settings.timestamp
        self.paths = [name for name in (self.field, self.marker) if name]
        self.headings = Headings(self.paths)
        self.decimal = decimal
        self.stamps = StampReader()

    def parse(self, text: str) -> Reading:
        text = text.strip(PADDING)
        if means_no_value(text.strip()):
            return Reading([nan])
        try:
            trial = self.attempt(text)
        except Unreadable:
            if text[0] in "+-.0123456789" and len(text.split()) == 1 and not self.paths:
                return Reading([nan])  # garbled
            raise
        form = Form(trial, (), self)
        if form.refusal or (match := form.shape.read(text)) is None:
            raise Unreadable(form.refusal or "it is not a number")
        first, *later = form.readings(match)
        first.samples.extend(sample for reading in later for sample in reading.samples)
        return first

    def attempt(self, text: str, alike: Sequence[str] = ()) -> Trial:
        """`alike` are lines of the same shape, which help to settle the dialect and the heading."""
        try:
            row = json_row(text, self.paths)
        except BrokenJson:
            raise Unreadable("it is not complete JSON; send one object a line or message") from None
        heading: Sequence[str] = ()
        is_json, unnamed = row is not None, 0
        if row is not None:
            dialect = Dialect(",", DECIMALS[self.decimal or "point"])
        elif len(text) > _LONGEST_LINE:
            raise Unreadable(f"it has over {_LONGEST_LINE:,} characters; send a block as JSON")
        elif self.headings.note(text) or is_comment(text):
            is_heading = self.headings.names_wanted(text) or text == ",".join(RELAY_COLUMNS)
            raise Unreadable(HEADING if is_heading else "it is not a number")
        else:
            dialect = likeliest_dialect(alike or [text], self.decimal)
            row = split_row(text, dialect)
            heading, unnamed = self._heading(row, dialect, alike)
        if len(row.cells) > _MOST_FIELDS:
            raise Unreadable(f"it has over {_MOST_FIELDS} fields; send a block as a JSON list")
        fields = Fields(row, dialect, heading, stamped=bool(split_stamp(text)[0]))
        marker = self.marker or ("seq" if fields.is_relayed else None)
        return Trial(text, fields, fields.choose(self.field, marker), is_json, unnamed)

    def _heading(self, row: Row, dialect: Dialect, alike: Sequence[str]) -> tuple[list[str], int]:
        names = self.headings.over(row, dialect)
        rows = [split_row(line, dialect) for line in alike] or [row]
        unnamed = left_out(names, rows, dialect.decimal) if names else 0
        return [""] * unnamed + names, unnamed
