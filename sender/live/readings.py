"""From one line or message to a reading: plain numbers, labelled ones, columns or JSON."""

from collections.abc import Sequence
from math import nan
from typing import NamedTuple

from chaoslink.stream.protocol.frames import SOURCE_NAMES
from chaoslink.stream.protocol.limits import MAX_SAMPLES, MAX_VALUE
from sender.live.fields import Choice, Fields, Unreadable
from sender.live.settings import SensorSettings
from sender.parsing.cells import means_no_value
from sender.parsing.dialect import DECIMALS, Dialect, is_comment, likeliest_dialect
from sender.parsing.documents import BrokenJson, json_row
from sender.parsing.framing import split_stamp
from sender.parsing.naming import Headings, left_out
from sender.parsing.rows import Cell, Row, Scalar, split_row, value_of
from sender.parsing.shape import Match, Shape
from sender.parsing.stamps import CLOCK, DATE, STAMP, StampReader

__all__ = ["Form", "Reading", "ReadingParser", "Trial", "Unreadable"]

LONGEST_LINE = 10_000  # characters, unless it is JSON; bounds the time that the patterns take
PADDING = " \r\n\0\ufeff\x1a"
_TIMES = (STAMP, DATE, CLOCK)
_MOST_FIELDS = 1024  # in one reading; no device has more


class _ReadingFields(NamedTuple):
    samples: list[float]  # NaN where the sensor had no value
    mark: float = nan  # the counter or the time of the first sample
    stamped: bool = False  # the mark came from a date or a time of day, so it is in seconds


class Reading(_ReadingFields):
    """`sigma` and `source` are attributes beside the tuple. Only a relay's rows state them."""

    sigma: list[float] | None = None  # beside the samples; NaN where unknown
    source: str | None = None


class Trial(NamedTuple):
    """A line as it reads by itself, before others have shown the shape of the readings."""

    text: str
    fields: Fields
    choice: Choice
    is_json: bool
    unnamed: int  # columns on the left that the heading leaves out


class Form:
    """Reads the lines that have the shape of one trial."""

    def __init__(
        self, trial: Trial, tags: Sequence[int], paths: Sequence[str], stamps: StampReader
    ) -> None:
        fields, (value, self._mark, _, _) = trial.fields, trial.choice
        places = {*fields.numbers, value, *(i for i, k in enumerate(fields.kinds) if k in _TIMES)}
        self.shape = Shape(
            fields.dialect, fields.row, trial.text, sorted(places), value,
            {place: fields.row.cells[place] for place in tags}, paths if trial.is_json else None,
            ragged=any(fields.names) and not fields.is_relayed,
        )  # fmt: skip
        self.refusal = fields.several(trial.choice) if trial.choice.others else ""
        self._stamps = stamps
        mark = self._mark
        self._is_stamped = mark is not None and fields.kinds[mark] in _TIMES
        self._has_two_cells = mark is not None and fields.kinds[mark : mark + 2] == [DATE, CLOCK]
        self._stated: tuple[int, int] | None = None
        if fields.is_relayed and fields.names[value] == "value":
            self._stated = fields.names.index("sigma"), fields.names.index("source")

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


class ReadingParser:
    """Reads each line by itself, under the last heading."""

    def __init__(self, settings: SensorSettings, decimal: str | None = None) -> None:
        self.field, self.marker = settings.field, settings.counter or settings.timestamp
        self.paths = [name for name in (self.field, self.marker) if name]
        self.headings = Headings(self.paths)
        self.decimal = decimal
        self._stamps = StampReader()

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
        form = self.form(trial, ())
        if form.refusal or (match := form.shape.read(text)) is None:
            raise Unreadable(form.refusal or "it is not a number")
        first, *later = form.readings(match)
        first.samples.extend(sample for reading in later for sample in reading.samples)
        return first

    def form(self, trial: Trial, tags: Sequence[int]) -> Form:
        return Form(trial, tags, self.paths, self._stamps)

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
        elif len(text) > LONGEST_LINE:
            raise Unreadable(f"it has over {LONGEST_LINE:,} characters; send a block as JSON")
        elif self.headings.note(text) or is_comment(text):
            raise Unreadable("it is not a number")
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
        rows = [split_row(line, dialect) for line in alike]
        unnamed = left_out(names, rows, dialect.decimal) if names and rows else 0
        return [""] * unnamed + names, unnamed
