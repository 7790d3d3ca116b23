"""JSON as devices write it, as a row: nested, in batches, on several lines, or not quite valid."""

import json
import re
from collections.abc import Iterator, Sequence
from math import nan
from typing import Any

from chaoslink.readings.formats.text.framing import split_stamp
from chaoslink.readings.formats.text.naming import names_series
from chaoslink.readings.formats.text.rows import BrokenLine, Cell, Row, Scalar

EVERY_LIST = "[]"

_DEEPEST = 8  # levels that are searched for a value; devices use two or three
_MOST_KEYS = 64  # in the entries of a batch; with more, they are no readings of one kind
_LONGEST_ENTRY = 3  # of a list of lists that is a batch however short it is: a time and two values

_OBJECT = re.compile(r"""\[?\s*\{\s*(?:["'}]|[^\W\d]\w*\s*:|$)""")
TOPIC = r"""[^\s{"]{1,200}?(?:/[^{"]{1,200})?"""  # it may have spaces after its first level
_AFTER_TOPIC = re.compile(rf"""({TOPIC}) (\{{\s*["'].*)""")  # as mosquitto_sub -v prints it
LOGGED_AT = re.compile(
    r"""(\d[-+\d/.:TZ ]{0,40}?)[,;\t ]+(?=(?:[^\W\d][^\s{]{0,200}?(?:/[^{]{1,200})? )?\{\s*["'])"""
)
_STRING = r'"(?:[^"\\]|\\.)*+"'
_TOKEN = re.compile(
    rf"""({_STRING})|'([^']*+)'|(,\s*+(?=[\]}}]))|([^\s,:\[\]{{}}"']++)|(["'].*+)""", re.DOTALL
)
_VALID_WORD = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?|true|false|null", re.ASCII)
_UNCLOSED = re.compile(rf'{_STRING}|".*')
_EXACT_DIGITS = 15  # of a whole number in a float


def _whole_number(digits: str) -> Scalar:
    """A long one, such as a time in nanoseconds, stays text and so keeps its last digits."""
    return float(digits) if len(digits) <= _EXACT_DIGITS else digits


_decode = json.JSONDecoder(parse_int=_whole_number, strict=False).decode


def json_row(line: str, wanted: Sequence[str] = ()) -> Row | None:
    """None if the line is no JSON. A list is a block of samples, unless `wanted` names a place in
    it, as "2" and "data.2" do, or has EVERY_LIST."""
    text, before = line.strip(), {}
    if not text.startswith('{"'):
        if "{" not in text and "[" not in text:
            return None
        stamp, text = split_stamp(text)
        if not stamp and (logged := LOGGED_AT.match(text)):
            stamp, text = logged[1], text[logged.end() :]
        if stamp:
            before["stamp"] = stamp
        if topic := _AFTER_TOPIC.fullmatch(text):
            before["topic"], text = topic[1], topic[2]
    text = text.removesuffix(",")
    if _OBJECT.match(text):
        # The entries of an array that has one a line.
        if text[0] == "[" and text[-1] == "}":
            text = text[1:]
        elif text[0] == "{" and text[-1] == "]":
            text = text[:-1]
        if (document := _load(text)) is None:
            raise BrokenLine
    elif not (text.startswith("[") and text.endswith("]")) or (document := _load(text)) is None:
        return None
    if not before and isinstance(document, dict) and set(map(type, document.values())) == {float}:
        return Row(tuple(document), list(document.values()))  # the usual case, and quick
    fields: dict[str, Cell] = {**before, **dict(_flattened(document, "", _DEEPEST, wanted))}
    return Row(tuple(fields) if any(fields) else (), list(fields.values()))


def _load(text: str) -> Any:
    """C's printf writes nan, Arduino ovf, and Python None and single quotes."""
    try:
        try:
            return _decode(text)
        except ValueError:
            return _decode(_TOKEN.sub(_mended, text))
    except (ValueError, RecursionError):
        return None


def _mended(token: re.Match[str]) -> str:
    if token[3]:
        return ""
    if token[1] or token[5] or _VALID_WORD.fullmatch(token[0]):
        return token[0]
    return json.dumps(token[4] or token[2])


def _scalar(value: Any) -> Scalar:
    if isinstance(value, float):
        return value
    if isinstance(value, bool):
        return json.dumps(value)
    return nan if value is None else str(value).strip()


def _flattened(
    value: Any, path: str, depth: int, wanted: Sequence[str]
) -> Iterator[tuple[str, Cell]]:
    """Values by their dotted paths."""
    if isinstance(value, dict):
        for key, item in value.items() if depth else ():
            inner = f"{path}.{key}" if path else key
            if isinstance(item, float):
                yield inner, item
            else:
                yield from _flattened(item, inner, depth - 1, wanted)
    elif not isinstance(value, list):
        yield path, _scalar(value)
    elif depth:
        yield from _listed(value, path, depth, wanted)


def _listed(
    items: list[Any], path: str, depth: int, wanted: Sequence[str]
) -> Iterator[tuple[str, Cell]]:
    place = rf"(^|\.){re.escape(path.rpartition('.')[2])}\.\d+(\.|$)" if path else r"^\d+(\.|$)"
    by_place = any(re.search(place, name) for name in wanted if not name.isalpha())
    types = set(map(type, items))
    by_place |= EVERY_LIST in wanted and not types & {list, dict}
    if list in types:
        width = max(len(item) for item in items if isinstance(item, list))
        by_place = len(items) <= width and (width > _LONGEST_ENTRY or (by_place and not path))
    elif dict not in types and not by_place:
        yield path, items if types == {float} else list(map(_scalar, items))
        return
    batch = None if by_place else _batch(items, path, depth, wanted)
    yield from batch or _flattened(_numbered(items), path, depth, wanted)


def _numbered(items: list[Any]) -> dict[str, Any]:
    return {str(place): item for place, item in enumerate(items, 1)}


def _batch(
    items: list[Any], path: str, depth: int, wanted: Sequence[str]
) -> list[tuple[str, Cell]] | None:
    """A block for each key of the entries. Those that name their sensor are kept apart by it."""
    series: dict[str, list[dict[str, Cell]]] = {}
    for item in items:
        members = _numbered(item) if isinstance(item, list) else item
        entry = dict(_flattened(members, "", depth - 1, wanted)) if item is not None else {}
        key = next((key for key, cell in entry.items() if _is_name(key, cell, entry)), None)
        name = "" if key is None else str(entry.pop(key)).removesuffix(".0")
        series.setdefault(name, []).append(entry)
    blocks: list[tuple[str, Cell]] = []
    for name, entries in series.items():
        keys = dict.fromkeys(key for entry in entries for key in entry)
        if len(keys) > _MOST_KEYS:
            return None
        blocks += [(".".join(filter(None, (path, name, k))), _block(entries, k)) for k in keys]
    return blocks


def _is_name(key: str, cell: Cell, entry: dict[str, Cell]) -> bool:
    if isinstance(cell, str):
        return key in ("n", "type") or (names_series(key) and key != "id")  # SenML's name is n
    return key in ("ch", "channel") and len(entry) > 1


def _block(entries: list[dict[str, Cell]], key: str) -> list[Scalar]:
    """An entry that lacks the key has lost its sample, unless it holds something else."""
    usual = {other for entry in entries if key in entry for other in entry}
    block: list[Scalar] = []
    for entry in entries:
        if key in entry or entry.keys() <= usual:
            cell = entry.get(key, nan)
            block += cell if isinstance(cell, list) else [cell]
    return block


class Joiner:
    """Puts JSON that is indented over several lines on one. The entries of an array stay apart."""

    def __init__(self, longest: int) -> None:
        self._longest = longest
        self._parts: list[str] = []
        self._depth = self._size = 0
        self._in_array = False

    def add(self, line: str) -> list[str]:
        """The lines that are complete now."""
        text = line.strip()
        if not self._parts:
            if text in ("]", "],") or (text == "[" and not self._in_array):
                self._in_array = text == "["
                return []
            if text not in ("{", "[", "[{"):
                return [line]
            text = text[-1]
        elif (line.startswith("{") and self._depth == 1) or self._size > self._longest:
            return [*self.finish(), *self.add(line)]  # the last one was cut short
        self._parts.append(text)
        self._size += len(text) + 1
        bare = _UNCLOSED.sub("", text)
        self._depth += sum(map(bare.count, "{[")) - sum(map(bare.count, "}]"))
        if self._depth == 1 and text == "}, {":  # one entry ends and the next begins
            self._parts[-1] = "}"
            return [*self.finish(), *self.add("{")]
        return [] if self._depth > 0 else self.finish()

    def finish(self) -> list[str]:
        parts, self._parts, self._depth, self._size = self._parts, [], 0, 0
        return [" ".join(parts)] if parts else []
