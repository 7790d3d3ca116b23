"""Stamps in ISO 8601: those that were read in any spelling, and new ones that match them."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from itertools import pairwise

from chaoslink.errors import printable
from chaoslink.readings.formats.text.stamps import DAY, ISO, day_numbers, stamp_parts

_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_NO_YEAR = "2000"  # as `stamp_parts` completes the date of a system log
_DATE = len("2026-03-04")
_MICROSECOND_DIGITS = 6

_Written = tuple[str, ...]  # the three parts of a date


def in_iso_8601(stamps: Sequence[str], notify: Callable[[str], None]) -> list[str]:
    """Each keeps its own zone and digits. One that cannot be read stays as it is."""
    others = (stamp_parts(stamp) for stamp in stamps if not ISO.fullmatch(stamp))
    days: dict[_Written, dict[str, int]] = {}
    parts: list[tuple[_Written, str] | None] = []
    for found in others:
        if found and found["a"] and (written := found.group("a", "b", "c")) not in days:
            days[written] = day_numbers(found)
        is_open = found is not None and not found["days"]
        parts.append(
            (found.group("a", "b", "c"), _time_of_day(found)) if found and is_open else None
        )
    if not parts:
        return list(stamps)
    if any(written[2] == _NO_YEAR for written in days) and _NO_YEAR not in "".join(stamps[:1]):
        notify(f"dates with no year are given the year {_NO_YEAR}")
    dates, converted = _dates(days, notify), iter(parts)

    def respelled(stamp: str) -> str:
        if ISO.fullmatch(stamp) or (own := next(converted)) is None:
            return stamp
        written, time = own
        if not written[0]:
            return time
        return "T".join(filter(None, (dates[written], time))) if written in dates else stamp

    return list(map(respelled, stamps))


def _time_of_day(found: re.Match[str]) -> str:
    if not found["first"]:
        return ""
    hour = int(found["first"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "pm")
    fields = [hour, *(int(found[name]) for name in ("second", "third") if found[name])]
    fraction = f".{found['fraction']}" if found["fraction"] else ""
    zone = "Z" if found["zoned"] else ""
    if found["sign"]:
        zone = f"{found['sign']}{found['zone']}:{found['minutes'] or '00'}"
    return ":".join(f"{field:02}" for field in fields) + fraction + zone


def _dates(
    days: dict[_Written, dict[str, int]], notify: Callable[[str], None]
) -> dict[_Written, str]:
    """In the order of day, month and year that fits the most dates, with the shortest steps."""

    def misfit(order: str) -> tuple[int, int]:
        numbers = [own[order] for own in days.values() if order in own]
        return -len(numbers), sum(abs(later - earlier) for earlier, later in pairwise(numbers))

    best = min(_ORDERS, key=misfit)
    dates = {written: own[best] for written, own in days.items() if best in own}
    is_tied = best == "dmy" and misfit("mdy") == misfit(best)
    if is_tied and (open_ := [w for w, number in dates.items() if days[w].get("mdy") != number]):
        notify(
            f"a date such as {printable('/'.join(open_[0]))} is taken as {_ORDERS[best]}; "
            "if that is wrong, save the dates with the year first"
        )
    return {written: date.fromordinal(number).isoformat() for written, number in dates.items()}


def resolution(stamps: Sequence[str]) -> float:
    """The seconds in the last digit of the most precise of these stamps."""
    finest: float = DAY
    for found in filter(None, map(stamp_parts, stamps)):
        if found["fraction"]:
            finest = min(finest, 10.0 ** -len(found["fraction"]))
        elif found["first"]:
            finest = min(finest, 1 if found["third"] else 60)
    return finest


def later_stamp(stamp: str, seconds: float, unit: float) -> str:
    """So many seconds after a stamp from `in_iso_8601`, in its form and zone, and with the digits
    for a resolution of `unit` seconds. Empty if there is no such time."""
    if (found := stamp_parts(stamp)) is None:
        return ""
    fields = [int(found[name] or 0) for name in ("first", "second", "third")]
    has_no_hours = bool(found["fraction"]) and not found["third"]  # a spreadsheet's mm:ss.0
    hours, minutes, whole = [0, *fields[:2]] if has_no_hours else fields
    fraction = float(f"0.{found['fraction'] or 0}")
    elapsed = timedelta(int(found["days"] or 0), 3600 * hours + 60 * minutes + whole + fraction)
    try:
        start = datetime.fromisoformat(stamp[:_DATE]) if found["a"] else datetime.min
        moment = start + elapsed + timedelta(0, seconds)
    except (ValueError, OverflowError):
        return ""
    day, time = moment.isoformat(timespec="microseconds").split("T")
    if unit < 1:
        digits = len(f"{unit:.12f}".rstrip("0")) - len("0.")
        time = (time + "0" * digits)[: len(time) - _MICROSECOND_DIGITS + digits]
    else:
        time = time[: len("10:15:00" if unit < 60 else "10:15")]
    time += found["zoned"] or ""
    if found["a"]:
        return day if unit >= DAY else day + (stamp[_DATE : _DATE + 1] or "T") + time
    if found["days"]:
        return f"{(moment - start).days} days {time}"
    if hours >= 24:  # the time since a start
        return f"{(moment - start) // timedelta(hours=1)}{time[2:]}"
    return time[len("10:") :] if has_no_hours else time
