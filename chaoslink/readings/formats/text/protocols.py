"""InfluxDB's line protocol and NMEA 0183 sentences, as rows."""

import re
from functools import reduce
from math import nan
from operator import xor

from chaoslink.readings.formats.text.framing import split_stamp
from chaoslink.readings.formats.text.rows import Cell, Row

_NAME = r'(?:[^\s,="\\]|\\.)+'
_VALUE = r'"(?:[^"\\]|\\.)*"|[^\s,"]+'
_PAIR = re.compile(rf"({_NAME})=({_VALUE})")
_POINT = re.compile(
    rf"(?P<series>(?![\d#]){_NAME}(?P<tags>(?:,{_NAME}={_NAME})*)) "
    rf"(?P<fields>{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*)(?: (?P<time>\d{{10,19}}))?"
)
_LONGEST_POINT = 20_000  # characters; bounds the time that the pattern takes

_SENTENCE = re.compile(r"[$!](?P<body>[A-Z][A-Z\d]{2,7},[^*]{0,400})\*(?P<checksum>[\dA-Fa-f]{2})")
# The sentences that carry the time of day as hhmmss, and the field in which they do.
_TIME_FIELDS = {"GGA": 1, "RMC": 1, "ZDA": 1, "GNS": 1, "GST": 1, "GBS": 1, "GLL": 5}


def influx_row(line: str) -> Row | None:
    """`air,room=lab temp=20.5,hum=40i 1700000000000000000` has the series `air,room=lab`."""
    point = _POINT.fullmatch(line.strip()) if "=" in line and len(line) < _LONGEST_POINT else None
    if point is None or not (point["tags"] or point["time"]):  # else it may be "INFO volt=3"
        return None
    cells: dict[str, Cell] = {"series": _unescaped(point["series"])}
    for key, value in _PAIR.findall(point["tags"] + " " + point["fields"]):
        is_whole = value[-1] in "iu" and value[:-1].lstrip("-").isdecimal()
        cells[_unescaped(key)] = value[:-1] if is_whole else _unescaped(value.strip('"'))
    if point["time"]:
        cells["time"] = point["time"]
    return Row(tuple(cells), list(cells.values()))


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text) if "\\" in text else text


def is_nmea(text: str) -> bool:
    """Plotters copy the form of a sentence, but not its checksum."""
    sentence = _SENTENCE.fullmatch(text.strip()) if text[:1] in "$!" else None
    return sentence is not None and _is_intact(sentence)


def _is_intact(sentence: re.Match[str]) -> bool:
    return reduce(xor, map(ord, sentence["body"])) == int(sentence["checksum"], 16)


def nmea_row(line: str) -> Row | None:
    """Its fields go by their numbers. With a wrong checksum, it keeps only its kind."""
    text = split_stamp(line.strip())[1]
    if (sentence := _SENTENCE.fullmatch(text)) is None:
        return None
    kind, *fields = sentence["body"].split(",")
    place = _TIME_FIELDS.get(kind[-3:])
    clock = "".join(fields[place - 1 : place]) if place else ""
    if re.fullmatch(r"\d{6}(\.\d+)?", clock) and place:
        fields[place - 1] = f"{clock[:2]}:{clock[2:4]}:{clock[4:]}"
    cells: list[Cell] = [*fields] if _is_intact(sentence) else [nan] * len(fields)
    keys = ("sentence", *(str(number) for number in range(2, len(fields) + 2)))
    return Row(keys, [kind, *cells])
