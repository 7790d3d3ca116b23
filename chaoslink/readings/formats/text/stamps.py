"""Dates and times of day, as seconds since the first one seen."""

import re
import warnings
from contextlib import suppress
from datetime import date

import numpy as np
from numpy.typing import NDArray

from chaoslink.arrays import Floats

STAMP, DATE, CLOCK = "stamp", "date", "clock"

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?:(?P<days>\d{1,5}) days?,?"
    r"|(?P<a>\d{4}|\d\d?|[a-z]{3,9})(?P<by>[-/. ])(?P<b>\d\d?|[a-z]{3,9}),?"
    r"(?P=by)(?P<c>\d{4}|\d\d?))?"
    r"(?:(?:^|,? +|[T_])(?P<first>\d{1,4}):(?P<second>\d\d?)(?::(?P<third>\d\d?))?"
    r"(?:[.,:](?P<fraction>\d+))?\s*(?P<half>[ap]m)?"
    r"\s*(?P<zoned>Z|UTC|GMT|(?P<sign>[-+])(?P<zone>\d\d):?(?P<minutes>\d\d)?)?)?",
    re.IGNORECASE | re.ASCII,
)
DAY = 86400
_FIRST_UNIX_DAY = date(1970, 1, 1).toordinal()
_JUST_BEFORE = 0.95  # of a day; a clock with no date that jumps so far has gone back past midnight
ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d[:.\d]*(?P<zone>Z|[-+]\d\d:?\d\d|)", re.ASCII)
_AT_ONCE = 500  # stamps; NumPy casts more without the interpreter's lock, which a bad one needs
_MANY = 16  # stamps, from which NumPy reads them more quickly
_MONTH = f"((?:{'|'.join(_MONTHS)})[a-z]*)"
# Other spellings, and how each becomes one that _STAMP reads. They apply in turn.
_RESPELLINGS = [
    (re.compile(pattern, re.IGNORECASE | re.ASCII), plain)
    for pattern, plain in (
        (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", ""),
        (r"(?<=[\dm]) (?![ap]m\b)[a-z]{1,3}T\b", ""),  # the name of a time zone
        (rf"^{_MONTH} +(\d\d?) ([\d:.]{{5,}}) (\d{{4}})$", r"\2 \1 \4 \3"),  # C's ctime
        (rf"^{_MONTH} +(\d\d?) ([\d:.]{{5,}})$", r"\2 \1 2000 \3"),  # syslog, in a leap year
        (r"(?<=\d)(?: - |--)(?=\d\d?[-.:]\d\d)", " "),
        (r"^(\d\d?:\d\d:[\d.]{2,12}),? (\d{1,4}[-/.]\d\d?[-/.]\d{2,4})$", r"\2 \1"),
        (r"^(\d{4})_(\d\d)_(\d\d)", r"\1-\2-\3"),
        (r"^(20\d\d)(\d\d)(\d\d)(?=[-T_ ]\d|\d{6}$)", r"\1-\2-\3"),
        (r"^(\d{4}-\d\d-\d\d)[-T_ ]?(\d\d)(\d\d)(\d\d)(?!\d)", r"\1 \2:\3:\4"),
        (r"^(\w+([-/.:])\w+\2\d+)[-T_:/@ ](\d\d?)([-.:_])(\d\d)\4(\d\d)", r"\1 \3:\5:\6"),
        (r"^(\d{4}):(\d\d):(\d\d) ", r"\1-\2-\3 "),
        (r"^(\d{4}-\d\d-\d\d)-(\d\d:\d\d)$", r"\1 \2"),
    )
]
_TIME_OF_DAY = re.compile(r"\d[-.:_]?\d\d[-.:_]?\d\d|\d:\d\d")


def stamp_parts(text: str) -> re.Match[str] | None:
    if (found := _STAMP.fullmatch(text)) or not _TIME_OF_DAY.search(text):
        return found
    for pattern, plain in _RESPELLINGS:
        text = pattern.sub(plain, text)
    return _STAMP.fullmatch(text)


def stamp_kind(cell: str) -> str | None:
    found = stamp_parts(cell)
    if found is None or (found["a"] and not day_numbers(found)):
        return None
    dated = found["a"] or found["days"]
    if found["first"]:
        return STAMP if dated else CLOCK
    return DATE if dated else None


def day_numbers(found: re.Match[str]) -> dict[str, int]:
    """The day's number under each order of day, month and year that gives a real date."""
    if found["days"]:
        return {"ymd": int(found["days"])}
    fields = [found[name] for name in "abc"]
    numbers = {}
    for order in ("ymd",) if len(fields[0]) == 4 else ("dmy", "mdy", "ymd"):
        year, month, day = (fields[order.index(part)] for part in "ymd")
        with suppress(ValueError):
            month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
            century = 2000 if len(year) < 4 else 0
            numbers[order] = date(int(year) + century, month_number, int(day)).toordinal()
    return numbers


class StampReader:
    """Reads the stamps of one source in order.

    Only differences matter, so 01/02/2024 needs no setting: when the date changes, the order of
    day and month that makes the shorter step is the right one. A clock with no date may wrap.
    """

    def __init__(self) -> None:
        self.origin: float | None = None  # the Unix time of the first stamp, if it has a date
        self.is_local = False  # it has a date and no time zone
        self._date: tuple[str | None, ...] = ()
        self._numbers: dict[str, int] = {}
        self._origin: int | None = None
        self._carried = 0  # whole seconds in the days that have passed
        self._last = 0

    @property
    def start(self) -> float:
        """Of the first stamp: its Unix time, or else its time of day."""
        return (self._origin or 0) if self.origin is None else self.origin

    def seconds(self, text: str) -> float | None:
        found = stamp_parts(text)
        if found is None or not text:
            return None
        whole, wrap = _clock(found)
        if found["a"] or found["days"]:
            if not self._advance_date(found):
                return None
        elif whole < self._last - wrap / 2:
            self._carried += wrap
        elif self._origin is not None and whole > self._last + _JUST_BEFORE * wrap:
            self._carried -= wrap
        self._last = whole
        if self._origin is None:
            self._origin = whole
            if found["a"]:
                day = next(iter(self._numbers.values())) - _FIRST_UNIX_DAY
                self.origin, self.is_local = DAY * day + whole, not found["zoned"]
        # Whole seconds stay integers until here, so that nanoseconds survive.
        return self._carried + whole - self._origin + float(f"0.{found['fraction'] or 0}")

    def all_seconds(self, cells: NDArray[np.bytes_]) -> Floats:
        """NaN for a stamp that cannot be read."""
        since_first = _iso_seconds(cells) if len(cells) > _MANY else None
        if since_first is not None and self.seconds(cells[0].decode("latin-1")) is not None:
            first_whole = self._carried + self._last - (self._origin or 0)
            self.seconds(cells[-1].decode("latin-1"))
            return first_whole + since_first
        seconds = [self.seconds(cell.decode("latin-1")) for cell in cells.tolist()]
        return np.array(seconds, np.float64)

    def _advance_date(self, found: re.Match[str]) -> bool:
        written = found.group("days", "a", "b", "c")
        if written == self._date:
            return True
        numbers = day_numbers(found)
        steps = [numbers[order] - self._numbers[order] for order in numbers.keys() & self._numbers]
        if not numbers or (self._numbers and not steps):
            return False
        self._carried += DAY * min(steps, key=lambda step: (abs(step), -step), default=0)
        self._date, self._numbers = written, numbers
        return True


def _iso_seconds(cells: NDArray[np.bytes_]) -> Floats | None:
    """Since the first one's whole second, if all are in ISO 8601 and in one time zone."""
    first = ISO.fullmatch(cells[0].decode("latin-1"))
    if first is None or np.strings.str_len(cells).min() < len("2026-03-04T10:15"):
        return None
    if zone := first["zone"].encode():
        if not np.strings.endswith(cells, zone).all():
            return None
        cells = np.strings.replace(cells, zone, b"")
    try:
        with warnings.catch_warnings(action="error"):  # NumPy warns of a time zone
            parts = (cells[i : i + _AT_ONCE] for i in range(0, len(cells), _AT_ONCE))
            moments = np.concatenate([part.astype("datetime64") for part in parts])
        since = (moments - moments[0].astype("datetime64[s]")) / np.timedelta64(1, "s")
    except (ValueError, OverflowError, Warning):
        return None
    return np.asarray(since, np.float64)


def _clock(found: re.Match[str]) -> tuple[int, int]:
    """Whole seconds into the day, and the number at which this clock starts again."""
    if not found["first"]:
        return 0, DAY
    first, second = int(found["first"]), int(found["second"])
    if found["third"] is None and found["fraction"]:  # a spreadsheet's mm:ss.0
        return 60 * first + second, 3600
    if found["half"]:
        first = first % 12 + (12 if found["half"].lower() == "pm" else 0)
    zone = 3600 * int(found["zone"] or 0) + 60 * int(found["minutes"] or 0)
    local = 3600 * first + 60 * second + int(found["third"] or 0)
    return local + (zone if found["sign"] == "-" else -zone), DAY
