"""Whether a JSON list is a block of samples, or one reading of several channels."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import printable
from chaoslink.readings.formats.table import STUDIED_ROWS
from chaoslink.readings.formats.text.cells import TEXT
from chaoslink.readings.formats.text.documents import EVERY_LIST, json_row
from chaoslink.readings.formats.text.header import names_counter
from chaoslink.readings.formats.text.naming import columns_called
from chaoslink.readings.formats.text.rows import BrokenLine, Cell, kind_of
from chaoslink.readings.settings import ReadingSettings

SHORT_LIST = 16  # values; so few may be channels
_CLEARLY = 2  # times the steps in one direction, for those in the other to be clearly larger


def channel_lists(lines: Sequence[str], settings: ReadingSettings, notices: list[str]) -> list[str]:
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
    for key, column in cells.items():
        lists = [cell for cell in column if isinstance(cell, list)]
        if len(lists) < 2 or len(set(map(len, lists))) > 1 or len(lists[0]) < 2:
            continue
        if all(kind_of(each, ".") == TEXT for each in lists):
            continue
        values = np.array([[x if isinstance(x, float) else 0.0 for x in each] for each in lists])
        name = f"the list {printable(key)}" if key else "each list"
        if _are_channels(np.nan_to_num(values, posinf=0, neginf=0), counter_step):
            paths.append(f"{key}.1" if key else "1")
            notices.append(
                f"{name} is taken as {len(lists[0])} channels; else give --lists samples"
            )
        elif len(lists[0]) <= SHORT_LIST and counter_step != len(lists[0]):
            notices.append(f"{name} is taken as a block of samples; else give --lists channels")
    return paths


def _counter_step(cells: dict[str, list[Cell]], counter: str | None) -> float | None:
    keys = list(cells)
    named = columns_called(counter, [(key,) for key in keys]) if counter else []
    for key in [keys[place] for place in named] or filter(names_counter, keys):
        steps = np.diff([cell for cell in cells[key] if isinstance(cell, float)])
        if (steps > 0).any():
            return float(steps[steps > 0].min())
    return None


def _are_channels(values: Floats, counter_step: float | None) -> bool:
    """Samples follow on along a list, and channels from one list to the next. Where that shows
    little, a counter that rises by 1 makes a short list one reading."""
    size = values.shape[1]
    down, along = np.abs(np.diff(values, axis=0)).mean(), np.abs(np.diff(values.ravel())).mean()
    if counter_step == size or (size == 2 and down == 0):
        return False
    if counter_step == 1 and size <= SHORT_LIST:
        return bool(down < _CLEARLY * along)
    return bool(_CLEARLY * down < along)
