"""Whether a JSON list is a block of samples, or one reading of several channels."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from chaoslink.errors import printable
from chaoslink.readings.formats.table import STUDIED_ROWS
from chaoslink.readings.formats.text.cells import NUMBER, TEXT
from chaoslink.readings.formats.text.documents import EVERY_LIST, json_row
from chaoslink.readings.formats.text.header import names_counter, names_time
from chaoslink.readings.formats.text.naming import columns_called, names_clock, names_series
from chaoslink.readings.formats.text.rows import BrokenLine, Cell, Scalar, kind_of
from chaoslink.readings.formats.text.stamps import STAMP
from chaoslink.readings.settings import ReadingSettings

SHORT_LIST = 16  # values; so few may be channels
_RATE = re.compile(r"^(fs|dt|sr|odr|hz)$|rate|interval|period", re.IGNORECASE)  # of a block
_CLEARLY = 2  # times the steps in one direction, for those in the other to be clearly larger


def channel_lists(
    lines: Sequence[str], settings: ReadingSettings, notices: list[str], whole: bool = False
) -> list[str]:
    """Paths that tell `json_row` which lists to take apart into channels."""
    paths = [name for name in (settings.channel, *settings.clock_names) if name]
    if settings.lists:
        return paths + [EVERY_LIST] * (settings.lists == "channels")
    cells: dict[str, list[Cell]] = {}
    for line in islice(lines, STUDIED_ROWS):
        with suppress(BrokenLine):
            row = json_row(line, paths)
            for place, cell in enumerate(row.cells) if row else ():
                cells.setdefault(row.key(place) if row else "", []).append(cell)
    counter_step = _counter_step(cells, settings.counter)
    if whole and (keys := _lists_of_one_row(cells, counter_step)):
        notices.append(
            f"the list {printable(keys[0])} is taken as channels; else give --lists samples"
        )
        levels = (key.split(".") for key in keys)  # the list may be at any of them
        return paths + [f"{level}.1" for own in levels for level in own]
    for key, column in cells.items():
        lists = [cell for cell in column if isinstance(cell, list)]
        if len(lists) < 2 or len(set(map(len, lists))) > 1 or len(lists[0]) < 2:
            continue
        if all(kind_of(each, ".") == TEXT for each in lists):
            continue
        name = f"the list {printable(key)}" if key else "each list"
        if _are_channels(lists, counter_step):
            paths.append(f"{key}.1" if key else "1")
            notices.append(
                f"{name} is taken as {len(lists[0])} channels; else give --lists samples"
            )
        elif len(lists[0]) <= SHORT_LIST and counter_step != len(lists[0]):
            notices.append(f"{name} is taken as a block of samples; else give --lists channels")
    return paths


def _lists_of_one_row(cells: dict[str, list[Cell]], counter_step: float | None) -> list[str]:
    """A message with a time and a measurement of its own is one row, unless its lists are long or
    clearly follow on. They then tell of its parts, such as relays or gateways."""
    lists = {key: [c for c in own if isinstance(c, list)] for key, own in cells.items()}
    lists = {key: own for key, own in lists.items() if key and own and kind_of(own[0], ".") != TEXT}
    lone = {key: kind_of(own[0], ".") for key, own in cells.items() if not isinstance(own[0], list)}
    names = {key: key.rpartition(".")[2] for key in lone}
    has_time = any(lone[key] == STAMP or names_time(names[key]) for key in lone)
    measures = any(
        lone[key] == NUMBER and not (names_clock(name) or names_series(name) or _RATE.search(name))
        for key, name in names.items()
    )
    for own in lists.values():
        sizes = set(map(len, own))
        is_table = len(own) > 1 and len(sizes) == 1 and max(sizes) > 1
        if max(sizes) > SHORT_LIST or counter_step == max(sizes) > 1:
            return []
        if is_table and _CLEARLY * (steps := _steps(own))[1] < steps[0]:
            return []
    return list(lists) if has_time and measures else []


def _steps(lists: Sequence[list[Scalar]]) -> tuple[float, float]:
    """Their mean size from one list to the next, and along the lists."""
    values = np.array([[x if isinstance(x, float) else 0.0 for x in each] for each in lists])
    values = np.nan_to_num(values, posinf=0, neginf=0)
    return np.abs(np.diff(values, axis=0)).mean(), np.abs(np.diff(values.ravel())).mean()


def _counter_step(cells: dict[str, list[Cell]], counter: str | None) -> float | None:
    keys = list(cells)
    named = columns_called(counter, [(key,) for key in keys]) if counter else []
    for key in [keys[place] for place in named] or filter(names_counter, keys):
        steps = np.diff([cell for cell in cells[key] if isinstance(cell, float)])
        if (steps > 0).any():
            return float(steps[steps > 0].min())
    return None


def _are_channels(lists: Sequence[list[Scalar]], counter_step: float | None) -> bool:
    """Samples follow on along a list, and channels from one list to the next. Where that shows
    little, a counter that rises by 1 makes a short list one reading."""
    size, (down, along) = len(lists[0]), _steps(lists)
    if counter_step == size or (size == 2 and down == 0):
        return False
    if counter_step == 1 and size <= SHORT_LIST:
        return bool(down < _CLEARLY * along)
    return bool(_CLEARLY * down < along)
