"""The columns of a text, learned from its first lines, from a file and a live sensor alike."""

import re
from collections import Counter
from collections.abc import Sequence

from chaoslink.arrays import Floats
from chaoslink.errors import InputError, printable
from chaoslink.readings.formats.table import BLOCK_PLACE, WIDEST_TABLE, Column, Header
from chaoslink.readings.formats.text.cells import EMPTY, NUMBER, TEXT, kind
from chaoslink.readings.formats.text.columns import Converter, Numbers, Stamps, Words
from chaoslink.readings.formats.text.dialect import (
    column_decimal,
    find_dialect,
    is_comment,
    with_first_cell_quoted,
)
from chaoslink.readings.formats.text.header import names_time, stated_interval, stated_time_unit
from chaoslink.readings.formats.text.labelled import LabelledLayout
from chaoslink.readings.formats.text.layout import TextLayout
from chaoslink.readings.formats.text.naming import columns_called, is_position, place_of
from chaoslink.readings.formats.text.protocols import influx_row, nmea_row
from chaoslink.readings.formats.text.row_reader import OCTAVE_REFUSAL, OCTAVE_VARIABLE, RowReader
from chaoslink.readings.formats.text.rows import kind_of
from chaoslink.readings.formats.text.stamps import DATE, STAMP, stamp_kind
from chaoslink.readings.formats.text.survey import Survey
from chaoslink.readings.formats.text.table_layout import TableLayout
from chaoslink.readings.settings import ReadingSettings

_SIDE_HEADER_ROWS = 40  # some instruments write their settings beside the first rows
_LOOKS_NUMERIC = re.compile(r"\W{0,3}\d")
_NUMERIC_SHARE = 0.25  # of a column's cells; with fewer, it holds notes
WORDS_A_NUMBER = 3  # in a column that may still be a channel


class TextFormat:
    def __init__(self, head: Sequence[str], settings: ReadingSettings, whole: bool = False) -> None:
        """`whole` asks for the rows of all channels, and not for those of one."""
        self.settings = settings
        self.layout = layout = _find_layout(head, settings, whole)
        layout.is_whole = whole
        if any(map(layout.is_marked_row, head)):  # they may have passed for a heading
            head = [with_first_cell_quoted(x) if layout.is_marked_row(x) else x for x in head]
            self.layout = layout = _find_layout(head, settings, whole)
            layout.is_whole = whole
        while layout.start and layout.is_empty_row(head[layout.start - 1]):
            layout.start -= 1
        width = len(layout.example.cells)
        self.block_places = [i for i in layout.kinds if isinstance(layout.example.cells[i], list)]
        self.kinds = [layout.kinds.get(i) or self._other_kind(i) for i in range(width)]
        unread = [i for i in range(width) if self.kinds[i] == TEXT or not whole]
        self.notices = layout.notices + ([] if settings.channel else _passed_over(layout, unread))
        # A date and the time of day after it are one timestamp, in the date's column.
        self.dated = {i for i in range(width - 1) if self._begins_a_stamp(i)}
        self._words = {i: Words() for i in range(width) if self.kinds[i] == TEXT}
        places = [i for i in range(width) if i - 1 not in self.dated and self._is_usable(i)]
        converters = {place: self._converter(place) for place in places}
        first_rows = RowReader(
            layout, converters, self.dated, places, self._likeliest_signal(places)
        )
        values = first_rows.read(head[layout.start :])
        self.columns: Sequence[Column] = [
            self._column(place, values[:, i], converters[place]) for i, place in enumerate(places)
        ]
        self.header = self._read_header(head[: layout.start], head[layout.start :])

    def rows(self, columns: Sequence[Column]) -> RowReader:
        """The last of the columns is the signal, by which a line is judged to be a reading."""
        places = [column.index for column in columns]
        converters = {i: self._converter(i) for i in places if i != BLOCK_PLACE.index}
        rows = RowReader(self.layout, converters, self.dated, places, places[-1])
        rows.may_turn_to_commas = not self.settings.decimal
        return rows

    def _converter(self, place: int) -> Converter:
        if place in self._words:
            return self._words[place]
        if self.kinds[place] == EMPTY or self.kinds[place].startswith(NUMBER):
            texts = [cell for cell in self.layout.cells(place) if isinstance(cell, str)]
            decimal = column_decimal(texts, self.layout.dialect.decimal)
            kinds = (kind(text, decimal) for text in set(texts))
            return Numbers(decimal, place not in self.layout.kinds and TEXT in kinds)
        return Stamps()

    def _other_kind(self, place: int) -> str:
        """A channel may have no value in the first rows, or only another sensor's words."""
        is_list = isinstance(self.layout.example.cells[place], list)
        if self.layout.is_whole and (is_list or self.block_places):
            return TEXT  # it is no channel, but it must come back
        cells = [str(cell) for cell in self.layout.cells(place)]
        known = {cell: kind_of(cell, self.layout.dialect.decimal) for cell in set(cells)}
        counts = Counter(map(known.get, cells))
        is_named = self._is_asked_for(place) and (counts[NUMBER] or self.settings.series)
        return EMPTY if counts[TEXT] <= WORDS_A_NUMBER * counts[NUMBER] or is_named else TEXT

    def _is_asked_for(self, place: int) -> bool:
        wanted = self.settings.channel
        if is_position(wanted):
            return place_of(int(wanted), self.layout.example, self.layout.dialect) == place
        return bool(wanted) and columns_called(wanted, self.layout.labels) == [place]

    def _begins_a_stamp(self, place: int) -> bool:
        """Digits alone, as in 101500, are a time of day only under such a name."""
        date, time = map(str, self.layout.example.cells[place : place + 2])
        is_time = not time.isdecimal() or any(map(names_time, self.layout.labels[place + 1]))
        return self.kinds[place] == DATE and is_time and stamp_kind(f"{date} {time}") == STAMP

    def _is_usable(self, place: int) -> bool:
        """Beside a block of samples, lone numbers and lists of another length are no columns."""
        has_lists = any(isinstance(cell, list) for cell in self.layout.example.cells)
        is_list = isinstance(self.layout.example.cells[place], list)
        is_kept = self.layout.is_whole or place in self.layout.kinds
        return is_kept or not has_lists or (place in self._words and not is_list)

    def _likeliest_signal(self, places: list[int]) -> int:
        numbers = [i for i in self.block_places[::-1] or places if self.kinds[i].startswith(NUMBER)]
        asked = [i for i in places if self.kinds[i] != TEXT and self._is_asked_for(i)]
        return (asked or numbers or [i for i in places if i in self.layout.kinds])[0]

    def _column(self, place: int, head: Floats, converter: Converter) -> Column:
        labels = self.layout.labels[place]
        if isinstance(converter, Words):
            return Column(place, head, labels, vocabulary=converter.vocabulary)
        if isinstance(converter, Numbers):
            return Column(place, head, labels, is_sparse=place not in self.layout.kinds)
        labels += self.layout.labels[place + 1] if place in self.dated else ()
        stamps = converter.reader
        return Column(place, head, labels, True, origin=stamps.origin, is_local=stamps.is_local)

    def _read_header(self, above: Sequence[str], body: Sequence[str]) -> Header:
        layout, dialect = self.layout, self.layout.dialect
        if layout.syntax is None:
            beside = [line for line in body[:_SIDE_HEADER_ROWS] if TEXT in dialect.kinds(line)]
        else:
            fields = zip(layout.example.keys, layout.example.cells, strict=False)
            beside = [f"{key}: {cell}" for key, cell in fields if not isinstance(cell, list)]
            beside = beside if self.block_places else []
        lines = [*above, *beside]
        mentions: dict[str, int] = {}
        for line in lines:
            for index, cell in enumerate(dialect.split(line)):
                mentions.setdefault(cell.casefold(), index)
        settings, positions = self.settings, {}
        names = ",".join([settings.channel, *settings.clock_names, settings.by or ""])
        for name in names.split(","):
            if is_position(name):
                place = place_of(int(name), layout.example, dialect)
                positions[name] = place - (place - 1 in self.dated)
        return Header(
            stated_interval(lines, dialect), stated_time_unit(lines), mentions,
            tuple(layout.other_names), positions, is_text=True,
            names_its_time=layout.syntax in (influx_row, nmea_row),
        )  # fmt: skip


def _find_layout(head: Sequence[str], settings: ReadingSettings, whole: bool) -> TextLayout:
    if sum(line.startswith(OCTAVE_VARIABLE) for line in head) > 1:
        raise InputError(OCTAVE_REFUSAL)
    if whole and all(is_comment(line) for line in head if re.search(r"\d", line)):
        head = list(map(with_first_cell_quoted, head))
    survey = Survey(head, settings.channel)
    if survey.labels:
        return LabelledLayout(head, survey, settings, whole)
    if any(len(re.findall(r"[,;\t|]|\S +", line)) > 2 * WIDEST_TABLE for line in head[-2:]):
        raise InputError(f"it has over {WIDEST_TABLE} columns; save one sample a row")
    lines = survey.lines()
    has_columns = bool(settings.clock_names or settings.by) or settings.channel == "2"
    layout = TableLayout(
        lines, find_dialect(lines, settings.decimal, has_columns), settings.channel
    )
    if whole:
        layout.add_rare_columns(lines)
    if len(layout.example.cells) > WIDEST_TABLE:
        raise InputError(f"it has over {WIDEST_TABLE} columns; save one sample a row")
    return layout


def _passed_over(layout: TextLayout, places: Sequence[int]) -> list[str]:
    """A notice for the first column that looks like a channel, and is not read as one."""
    for place in (i for i in places if i < max(layout.kinds) and i not in layout.kinds):
        cells = list(map(str, layout.cells(place)))
        numeric = [cell for cell in cells if _LOOKS_NUMERIC.match(cell)]
        if len(numeric) > _NUMERIC_SHARE * len(cells):
            texts = (cell for cell in cells if kind(cell, layout.dialect.decimal) == TEXT)
            if text := next(texts, None):
                return [
                    f"column {place + 1} was passed over, since cells such as "
                    f"{printable(text, 40)} are not numbers"
                ]
    return []
