"""A date that is spread over several columns, such as year, month, day, hour and minute."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.readings.formats.table import Column
from chaoslink.readings.formats.text.header import names_counter, words
from chaoslink.readings.formats.text.stamps import DAY


class _Part(NamedTuple):
    names: str
    least: float
    most: float
    seconds: float = 0.0  # in one, unless that varies


_PARTS = {
    "year": _Part("year|yr|yy|yyyy|jahr", 0, 2200),
    "month": _Part("month|mon|mo|mm|monat", 1, 12),
    "day": _Part("day|dd|dy|da|tag", 1, 31, DAY),
    "day of year": _Part("doy|dayofyear|yday|jday|julianday|day", 1, 367, DAY),
    "hour": _Part("hours?|hh|hr|h|stunde", 0, 24, 3600),
    "minute": _Part("minutes?|min|mn|mm|mi", 0, 59, 60),
    "second": _Part("seconds?|sec|ss|s", 0, 61, 1),
    "millisecond": _Part("ms|msec|millis|milliseconds?", 0, 999, 1e-3),
    "microsecond": _Part("[uµμ]s|micros|microseconds?", 0, 999_999, 1e-6),
}
_IN_ORDER = ("year", "month", "day", "hour", "minute", "second")
_WITHIN_A_DAY = list(_PARTS)[4:]
_COARSER = {"hour": DAY, "minute": 3600, "second": 60}  # seconds in the part before each
_IN_RANGE = 0.98  # share of a part's values; a few rows may be garbled
_LEAP_YEAR = 2000  # for a date with no year


class DateColumns:
    def __init__(self, parts: dict[str, Column]) -> None:
        self.columns = list(parts.values())
        self._names = list(parts)

    def seconds(self, values: Floats) -> Floats:
        """From rows by these columns: Unix time, or the time on the scale of the first stamp."""
        parts = dict(zip(self._names, values.T, strict=True))
        if "digits" in parts:
            parts = _split_digits(parts.pop("digits")) | parts
        if "stamp" in parts:
            total = parts["stamp"].copy()
        else:
            year = parts.get("year", np.full(len(values), float(_LEAP_YEAR)))
            year = year + np.where(year < 100, np.where(year < 70, 2000, 1900), 0)
            months = np.clip(12 * (year - 1970) + parts.get("month", 1) - 1, -1e5, 1e5)
            first_days = np.nan_to_num(months).astype("datetime64[M]").astype("datetime64[D]")
            total = np.where(np.isnan(months), np.nan, DAY * first_days.astype(np.float64))
        for name in parts.keys() - {"stamp", "year", "month"}:
            total += _PARTS[name].seconds * (parts[name] - name.startswith("day"))
        return np.asarray(total, np.float64)

    def parts(self, seconds: Floats, near: Floats) -> Floats:
        """The inverse of `seconds`. `near` has a row of the table for each, to show the form."""
        given = dict(zip(self._names, near.T, strict=True))
        finer = [name for name in _WITHIN_A_DAY if name in given]
        origin = self.columns[0].origin or 0
        rest = np.round(seconds % 1, 6) + (seconds // 1 + origin) % DAY
        parts = {}
        if "stamp" in given:  # it has all that is coarser than the first of the others
            rest %= _COARSER.get(finer[0], 1)
            parts["stamp"] = seconds - rest
        else:
            parts = _calendar(seconds, given)
        for name in finer:
            unit = _PARTS[name].seconds
            is_last_with_fraction = name == finer[-1] and (given[name] % 1).any()
            parts[name] = rest / unit if is_last_with_fraction else (rest + 1e-7) // unit
            rest = np.maximum(rest - parts[name] * unit, 0)
        return np.column_stack([parts[name] for name in self._names])

    def as_one(self) -> Column:
        first = self.columns[0]
        head = self.seconds(np.column_stack([column.head for column in self.columns]))
        origin, is_local = (first.origin, first.is_local) if first.stamped else (0.0, True)
        return Column(first.index, head, first.labels, True, origin=origin, is_local=is_local)


def _calendar(seconds: Floats, given: dict[str, Floats]) -> dict[str, Floats]:
    """The parts from the year to the day, of these Unix times."""
    moments = np.round(seconds).astype("datetime64[s]")
    years, months, days = (moments.astype(f"datetime64[{unit}]") for unit in "YMD")
    year, month = years.astype(np.float64) + 1970, (months - years).astype(np.float64) + 1
    day, day_of_year = ((days - first).astype(np.float64) + 1 for first in (months, years))
    digits, within = 1e4 * year + 100 * month + day, np.round(seconds) % DAY
    with_time = 1e4 * digits + 100 * (within // 3600) + within % 3600 // 60
    return {
        "year": np.where(given.get("year", year) < 100, year % 100, year),
        "month": month,
        "day": day,
        "day of year": day_of_year + within / DAY * (given.get("day of year", day) % 1).any(),
        "digits": np.where(given.get("digits", digits) < 1e8, digits, with_time),
    }


def find_date(columns: Sequence[Column]) -> DateColumns | None:
    stamps = [column for column in columns if column.stamped]
    numbers = [column for column in columns if column.holds_numbers]
    if stamps:
        parts = _by_name(numbers, _WITHIN_A_DAY)
        finer = {name: column for name, column in parts.items() if _lacks(stamps[0], name)}
        return DateColumns({"stamp": stamps[0], **finer}) if finer else None
    parts = _by_name(numbers, list(_PARTS))
    if {"year", "month"} <= parts.keys() or {"month", "day"} <= parts.keys():
        parts.pop("day of year", None)
    elif {"year", "day of year"} <= parts.keys():
        parts.pop("day", None)
    else:
        parts = _by_value([column for column in numbers if not column.labels])
        digits = [column for column in numbers[:3] if _is_date_in_digits(column)]
        parts = {"digits": digits[0], **_by_name(numbers, _WITHIN_A_DAY[:1])} if digits else parts
    return DateColumns(parts) if parts else None


def as_given(columns: Sequence[Column]) -> DateColumns:
    """The user has named them, from the year on."""
    return find_date(columns) or DateColumns(dict(zip(_IN_ORDER, columns, strict=False)))


def _by_name(columns: Sequence[Column], names: Sequence[str]) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for name in names:
        for column in columns:
            is_called = re.fullmatch(_PARTS[name].names, "".join(words(column.name)))
            # "mm" may be the rainfall, and "min" the lowest temperature.
            lacks_hour = name == "minute" and "year" in names and "hour" not in parts
            is_free = column not in parts.values()
            if is_called and is_free and _fits(column, name) and not lacks_hour:
                parts.setdefault(name, column)
    return parts


def _by_value(columns: Sequence[Column]) -> dict[str, Column]:
    """With no names: a year, and as many columns after it as it takes to tell the rows apart."""
    years = (i for i, column in enumerate(columns[:3]) if _share(column, 1900, 2100) > _IN_RANGE)
    parts: dict[str, Column] = {}
    for name, column in zip(_IN_ORDER, columns[next(years, len(columns)) :], strict=False):
        if len(parts) >= 3 and np.mean(np.diff(DateColumns(parts).as_one().head) != 0) > 0.75:
            break
        if not _fits(column, name):
            break
        parts[name] = column
    return parts if len(parts) >= 3 and np.median(np.diff(parts["year"].head)) == 0 else {}


def _split_digits(values: Floats) -> dict[str, Floats]:
    """20260304 and 202603041015. A stamp with seconds too is known by its length alone."""
    values = np.where(values < 1e8, 1e4 * values, values)
    parts = {name: values // 100 ** (4 - i) % 100 for i, name in enumerate(_IN_ORDER[:5])}
    return parts | {"year": values // 1e8}


def _is_date_in_digits(column: Column) -> bool:
    in_range = _share(column, 19e6, 21e6) + _share(column, 19e10, 21e10)
    if in_range < _IN_RANGE or names_counter(column.name):
        return False
    parts = _split_digits(column.head)
    is_whole = not np.nan_to_num(column.head % 1).any()
    return is_whole and all(_fits(replace(column, head=parts[name]), name) for name in parts)


def _fits(column: Column, name: str) -> bool:
    may_have_fraction = name in ("second", "day of year")
    is_whole = may_have_fraction or not np.nan_to_num(column.head % 1).any()
    return is_whole and _share(column, _PARTS[name].least, _PARTS[name].most) > _IN_RANGE


def _share(column: Column, least: float, most: float) -> float:
    values = column.head[~np.isnan(column.head)]
    return float(np.mean((least <= values) & (values <= most))) if len(values) > 1 else 0.0


def _lacks(stamp: Column, name: str) -> bool:
    """True if the stamps are too coarse to have this part themselves."""
    coarser = _COARSER.get(name, 1)
    return not np.nan_to_num(stamp.head % coarser).any() and (np.diff(stamp.head) == 0).any()
