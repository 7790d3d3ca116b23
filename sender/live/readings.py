"""From one line or message to a reading: plain numbers, labelled ones, columns or JSON."""

import json
import re
from collections.abc import Iterator
from math import nan
from typing import Any, NamedTuple

from chaoslink.errors import printable
from chaoslink.stream.protocol.frames import SOURCE_NAMES
from chaoslink.stream.protocol.limits import MAX_SAMPLES, MAX_VALUE
from sender.live.settings import SensorSettings
from sender.recording.cells import TEXT, kind, label_and_unit, number
from sender.recording.dialect import DECIMALS, SPACES, WHOLE_LINE, Dialect, is_comment
from sender.recording.stamps import StampReader, stamp_kind

_LONGEST_LINE = 10_000  # characters, unless it is JSON; bounds the time that the patterns take
_DEEPEST = 8  # levels of JSON that are searched for a value; devices use two or three
_DIGITS = "+-.0123456789"  # how a number starts

RELAY_COLUMNS = ("seq", "t", "value", "sigma", "source")

Fields = dict[str, Any]


class _ReadingFields(NamedTuple):
    samples: list[float]  # NaN where the sensor had no value
    mark: float = nan  # the counter or the time of the first sample
    stamped: bool = False  # the mark came from a date or a time of day, so it is in seconds


class Reading(_ReadingFields):
    """`sigma` and `source` are attributes beside the tuple. Only a relay's rows state them."""

    sigma: list[float] | None = None  # beside the samples; NaN where unknown
    source: str | None = None


class Unreadable(ValueError):
    """A line that is no reading. The text gives the cause and the remedy."""


class ReadingParser:
    def __init__(self, settings: SensorSettings, decimal: str | None = None) -> None:
        self._field, self._marker = settings.field, settings.counter or settings.timestamp
        self._decimal = DECIMALS[decimal or "point"]
        self._names: list[str] = []  # of the columns, from a heading
        self._stamps = StampReader()

    def parse(self, text: str) -> Reading:
        text = text.strip(" \r\n\0\ufeff")
        if not text.strip():
            return Reading([nan])
        fields = self._from_json(text) if _is_json(text) else self._from_line(text)
        if self._field in (None, "value") and tuple(fields) == RELAY_COLUMNS:
            return self._relayed(fields)
        mark = self._find(fields, self._marker) if self._marker else None
        if self._marker and mark is None:
            raise Unreadable(f"it has no field {printable(self._marker)}{_choices(fields)}")
        key = self._find(fields, self._field) if self._field else self._only_value(fields, mark)
        if key is None and mark is None:
            raise Unreadable(
                f"it has no field {printable(self._field or 'with a number')}{_choices(fields)}"
            )
        value = None if key is None else fields[key]
        values = value[:MAX_SAMPLES] if isinstance(value, list) and value else [value]
        samples = [self._number(item) for item in values]
        if mark is None:
            return Reading(samples)
        if isinstance(stamp := fields[mark], str) and stamp_kind(stamp):
            seconds = self._stamps.seconds(stamp)
            return Reading(samples, nan if seconds is None else seconds, stamped=True)
        return Reading(samples, self._number(stamp))

    def _relayed(self, fields: Fields) -> Reading:
        mark = fields.get(self._find(fields, self._marker or "seq") or "seq")
        reading = Reading([self._number(fields["value"])], self._number(mark))
        reading.sigma = [abs(self._number(fields["sigma"]))]
        reading.source = fields["source"] if fields["source"] in SOURCE_NAMES else "predicted"
        return reading

    def _from_json(self, text: str) -> Fields:
        try:
            document = json.loads(text, parse_int=float)
        except (ValueError, RecursionError):
            raise Unreadable("it is not complete JSON; send one object a line or message") from None
        if isinstance(document, list) and not (self._field or self._marker):
            return {"1": document}
        return dict(_flattened(document, "", _DEEPEST, split=isinstance(document, list)))

    def _from_line(self, line: str) -> Fields:
        if is_comment(line) or len(line) > _LONGEST_LINE:
            raise Unreadable("it is not a number")
        separators = ("\t", ";", "|") if self._decimal == "," else ("\t", ";", ",", "|")
        separator = next((s for s in separators if s in line), SPACES)
        if separator == SPACES and re.fullmatch(r"\S+ +[^\d\s]+", line) and line[0] in _DIGITS:
            separator = WHOLE_LINE  # a number and its unit
        cells = Dialect(separator, self._decimal).split(line)
        while len(cells) > 1 and not cells[-1] and not self._field:
            cells.pop()
        kinds = [kind(cell, self._decimal) for cell in cells]
        if set(kinds) == {TEXT} and line[0] not in _DIGITS:
            if self._field in cells or self._marker in cells or tuple(cells) == RELAY_COLUMNS:
                self._names = cells
            raise Unreadable("it is not a number")
        if separator == SPACES and kinds[0] == TEXT and line[0] not in _DIGITS and not self._field:
            raise Unreadable("it starts with text; if it is a reading, give --field")
        labels = [label_and_unit(cell)[0] for cell in cells]
        names = self._names if len(self._names) == len(cells) else labels
        return {
            name if name and name not in names[:i] else str(i + 1): cell
            for i, (name, cell) in enumerate(zip(names, cells, strict=True))
        }

    @staticmethod
    def _find(fields: Fields, wanted: str) -> str | None:
        if wanted in fields:
            return wanted
        keys = list(fields)
        if wanted.isdecimal() and len(wanted) < 6:
            return keys[int(wanted) - 1] if 0 < int(wanted) <= len(keys) else None
        alike = [key for key in keys if f".{key}".casefold().endswith(f".{wanted}".casefold())]
        return alike[0] if len(alike) == 1 else None

    def _only_value(self, fields: Fields, mark: str | None) -> str | None:
        keys = [key for key in fields if key != mark]
        if len(keys) > 1:
            keys = ["value"] if "value" in keys else [k for k in keys if self._is_value(fields[k])]
        if len(keys) > 1:
            comma = ", or --decimal comma" if keys == ["1", "2"] else ""
            listed = printable(" or ".join(keys[:8]))
            raise Unreadable(f"it has several values; give --field {listed}{comma}")
        return keys[0] if keys else None

    def _is_value(self, value: Any) -> bool:
        if isinstance(value, str):
            return number(value, self._decimal) is not None
        return not isinstance(value, bool)

    def _number(self, value: Any) -> float:
        """A garbled value still takes a sample's place."""
        value = number(value.strip(), self._decimal) if isinstance(value, str) else value
        return value if type(value) is float and abs(value) <= MAX_VALUE else nan


def _is_json(text: str) -> bool:
    """A serial terminal's "[12:00:01] 7" is not."""
    return text.startswith("{") or (text.startswith("[") and text.endswith("]"))


def _flattened(value: Any, path: str, depth: int, split: bool = False) -> Iterator[tuple[str, Any]]:
    """Values by their dotted paths. A list of numbers stays whole: it is a block of samples."""
    if isinstance(value, list) and (split or any(isinstance(item, dict) for item in value)):
        value = {str(i + 1): item for i, item in enumerate(value)}
    if isinstance(value, dict) and depth:
        for key, item in value.items():
            yield from _flattened(item, f"{path}.{key}" if path else key, depth - 1)
    else:
        yield path, value


def _choices(fields: Fields) -> str:
    return f"; choose from {printable(', '.join(list(fields)[:12]), 200)}" if fields else ""
