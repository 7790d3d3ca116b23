"""What labels and header lines say about time."""

import re
import unicodedata
from collections.abc import Sequence
from math import inf

from chaoslink.readings.formats.text.cells import PREFIXES, number
from chaoslink.readings.formats.text.dialect import Dialect

_SECONDS = {
    "s|secs?|seconds?|sek|sekunden?|secondes?|segundos?|с|сек|秒": 1.0,
    r"ms|msecs?|millis|milli ?seconds?|мс|毫秒|ミリ秒": 1e-3,
    r"[uµμ]s|[uµμ]secs?|micros|micro ?seconds?|мкс|微秒": 1e-6,
    r"ns|nsecs?|nanos|nano ?seconds?": 1e-9,
    r"ps|pico ?seconds?": 1e-12,
    "fs": 1e-15,
    "mins?|minutes?|minuten": 60.0,
    "h|hrs?|hours?|stunden": 3600.0,
    "days?": 86400.0,
}
_TIME_WORDS = re.compile(
    r"t|ts|time(stamps?|s|r)?|date(time)?|elapsed|uptime|runtime|epoch|unixtime|zeit(stempel)?"
    r"|temps|tiempo|tempo|tijd|tid|czas|aika|zaman|время|时间|時間|시간"
)
_ROW = "(sample|scan|row|point|frame|packet|record)"
_ROW_NUMBER = re.compile(
    rf"{_ROW}(s? (no|nr|num|number|index|id))?|#|index|idx|seq(uence)?|unnamed 0"
)
_COUNTER = re.compile(
    rf"{_ROW_NUMBER.pattern}|{_ROW}(s|s? count)|count(er)?|nr|no|num(ber)?|[nik]|id|step"
)
_CODE_PAGES = ("cp1252", "cp1251", "cp850", "cp932", "gbk", "cp949")
_FOREIGN_LINES, _FOREIGN_BYTES = 50, 5000  # tried in each code page; a header has fewer
_LONGEST_HEADER_LINE = 2000  # characters searched, which bounds the time that the patterns take
_OTHER_UNIT = re.compile(r"[pnuµμmk]?(v|a|w|g|t|pa|hz|volts?|amps?|amperes?|ohms?)|°.?|%|db\w?")

_INTERVAL = (
    r"(?:sampl(?:e|ing)|time|scan|log(?:ging)?|x)[ _-]?(?:interval|period|step|inc(?:rement)?)"
    r"|sampl(?:e|ing)[ _]?time|interval|increment|delta[ _]?[xt]|Δt|dt|tinc|h ?resolution"
    r"|abtastintervall"
)
_RATE = r"(?:sampl(?:e|ing)|scan|data)[ _-]?(?:rate|freq(?:uency)?)|abtastrate|fs|rate"
_KEY = re.compile(
    rf"(?:(?<![^\W_])(?<![a-z] )(?:(?P<interval>{_INTERVAL})|{_RATE})"
    rf"|(?<= )(?=sampl)(?:(?P<later>{_INTERVAL})|{_RATE}))(?![a-z])"
    r"[ _]*(?:[(\[](?P<unit>[^)\]]{1,12})[)\]]|(?<=_)(?P<suffix>[a-zµ]{1,4}))?",
    re.IGNORECASE,
)
_VALUE = (
    r'[\s:=,;|"]*(?:[a-z]\w*:)?\(?(?P<number>[-+]?{}(?:e[-+]?\d+)?)'
    r'[ \t,;"(]*(?P<unit>[^\s,;")]*)'
)
_RATE_UNIT = re.compile(r"([mkKMG]?)(?i:hz|sa?/s|sa?ps|samples?/s(?:ec(?:ond)?)?)")
_PER_SAMPLE = re.compile(r"\s*(\d*\.?\d+) ?(\w+) ?/ ?sample\b", re.IGNORECASE)
_AXIS_UNIT = re.compile(r"(?:horizontal|time|[hx])[ _]?units?\W+(\w+)", re.IGNORECASE)


def words(label: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFC", label))
    return re.findall(r"[^\W_]+|[#%]|°.?", spaced.lower())


def seconds_in(unit: str) -> float | None:
    """Seconds in a unit of time such as "ms" or "Second"."""
    for spelling, seconds in _SECONDS.items():
        if re.fullmatch(spelling, unit, re.IGNORECASE):
            return seconds
    return None


def time_unit(label: str) -> float | None:
    """Seconds in the unit that a label ends with, as in "Time (ms)", "t/us" or "in s"."""
    if re.search(r"[(\[][^)\]]*/|\S+\s+\S+/", label):  # "(m/s)" is a speed
        return None
    units = [seconds_in(word) for word in words(label)]
    return next((unit for unit in reversed(units) if unit), None)


def names_time(label: str) -> bool:
    return any(_TIME_WORDS.fullmatch(word) for word in words(label))


def code_page(head: bytes) -> str:
    """The legacy code page under which a header's non-ASCII words name a time or its unit.

    Numbers read the same in all of them, but "µs" read wrongly would be no unit.
    """
    foreign_lines = [line for line in head.splitlines() if not line.isascii()]
    lines = b"\n".join(foreign_lines[:_FOREIGN_LINES])[:_FOREIGN_BYTES]
    for encoding in _CODE_PAGES:
        foreign = [word for word in words(lines.decode(encoding, "replace")) if not word.isascii()]
        if any(len(word) > 1 and (seconds_in(word) or names_time(word)) for word in foreign):
            return encoding
    return _CODE_PAGES[0]


def names_axis(label: str) -> bool:
    """LabVIEW's "X_Value" and an oscilloscope's "x-axis", but not a signal called x."""
    return label.replace("_", " ").replace("-", " ").lower() in ("x value", "x axis")


def names_counter(label: str) -> bool:
    return _COUNTER.fullmatch(" ".join(words(label))) is not None


def names_row_number(label: str) -> bool:
    """True for "seq" and "Packet number", but not for "count" or "step", which may be measured."""
    return _ROW_NUMBER.fullmatch(" ".join(words(label))) is not None


def names_other_unit(label: str) -> bool:
    """True for "CH1 (V)" and "Volt", but not for the bare names "a" or "t"."""
    parts = words(label)
    return bool(parts) and len(label) > 1 and _OTHER_UNIT.fullmatch(parts[-1]) is not None


def is_unit(label: str) -> bool:
    bare = label.strip("()[] ").lower()
    bracketed = label.startswith(("(", "[")) and label.endswith((")", "]"))
    return bracketed or bool(seconds_in(bare) or (bare != "t" and _OTHER_UNIT.fullmatch(bare)))


def stated_interval(lines: Sequence[str], dialect: Dialect) -> float | None:
    """Seconds between samples, from a header's interval or else from its sample rate."""
    stated: dict[bool, float] = {}
    for line, below in zip(lines, [*lines[1:], ""], strict=False):
        each = _PER_SAMPLE.match(line[:_LONGEST_HEADER_LINE])
        if each and (seconds := seconds_in(each[2])):
            stated.setdefault(True, float(each[1]) * seconds)
        for key in _KEY.finditer(line[:_LONGEST_HEADER_LINE]):
            is_interval = bool(key["interval"] or key["later"])
            value = _value_after(line[key.end() :], dialect) or _value_below(
                key[0], line, below, dialect
            )
            if value is None or not 0 < value[0] < inf:
                continue
            amount, unit = value[0], key["unit"] or key["suffix"] or value[1]
            if (seconds := seconds_in(unit)) is not None:  # loggers state a "rate" of 10 ms
                stated.setdefault(True, amount * seconds)
            elif rate := _RATE_UNIT.fullmatch(unit):
                stated.setdefault(False, 1 / (amount * PREFIXES[rate[1]]))
            elif is_interval:
                stated.setdefault(True, amount)
            else:
                stated.setdefault(False, 1 / (amount * PREFIXES.get(unit, 1.0)))
    return stated.get(True) or stated.get(False)


def _value_after(text: str, dialect: Dialect) -> tuple[float, str] | None:
    digits = r"(?:[1-9]\d{0,2}(?:,\d{3})+(?= ?[a-z])|\d*\.?\d+\.?)"
    if dialect.decimal == "," or dialect.separator != ",":
        digits = r"\d[\d.,]*(?<!,)|\.\d+"
    found = re.match(_VALUE.format(f"(?:{digits})"), text, re.IGNORECASE)
    if found is None:
        return None
    amount = number(found["number"], dialect.decimal) or number(found["number"], ",")
    return (amount, found["unit"]) if amount else None


def _value_below(key: str, line: str, below: str, dialect: Dialect) -> tuple[float, str] | None:
    for above, cell in zip(dialect.split(line), dialect.split(below), strict=False):
        if above == key.strip():
            return _value_after(cell, dialect)
    return None


def stated_time_unit(lines: Sequence[str]) -> float | None:
    """Seconds in the unit that the header gives to the horizontal axis."""
    found = (_AXIS_UNIT.search(line[:_LONGEST_HEADER_LINE]) for line in lines)
    return next((seconds_in(match[1]) for match in found if match), None)
