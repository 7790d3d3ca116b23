"""Whether a live sensor's first lines are enough to show its readings.

A bare number, or a value under the name that the user gave, is a reading at once. Any other takes
a second line like it. If something is still in doubt, it takes many, or a pause.
"""

import re
from collections.abc import Sequence

import numpy as np

from chaoslink.readings.formats.table import BLOCK_PLACE, Column
from chaoslink.readings.formats.text.cells import NUMBER
from chaoslink.readings.formats.text.dialect import reads_either_way
from chaoslink.readings.formats.text.format import TextFormat
from chaoslink.readings.formats.text.lists import SHORT_LIST
from chaoslink.readings.formats.text.naming import is_position, names_clock
from chaoslink.readings.formats.text.row_reader import Fault
from chaoslink.readings.series.calendar import find_date
from chaoslink.readings.series.roles import Roles
from chaoslink.readings.series.splitting import is_called_series

MANY = 16  # readings
_LONGEST_BURST = 128  # readings with one time
PAUSE = 1.0  # seconds; a banner comes in a rush, so lines that outlast this are readings
_ADDRESS = re.compile(r"\b0x[0-9a-f]", re.IGNORECASE)  # boot loaders print them, sensors do not


def are_enough(form: TextFormat, roles: Roles, lines: Sequence[str], waited: float) -> bool:
    """`waited` is the seconds since the first of the readings came."""
    layout, wanted = form.layout, roles.settings.channel
    rows = form.rows([BLOCK_PLACE, roles.channel])
    in_block, values = rows.read(lines[layout.start :]).T
    count = int(np.count_nonzero(in_block == 0))
    above = [line for line in lines[: layout.start] if line and line not in layout.heading_lines]
    among = [bad.text for bad in rows.bad_lines if bad.fault != Fault.BLANK]
    is_bare = form.kinds == [NUMBER] and not layout.example.keys
    is_named = bool(wanted and not is_position(wanted) and roles.channel.labels)
    counts_attempts = bool(above) and bool((np.diff(values) == 1).all())  # "Retry: 1", "Retry: 2"
    may_be_banner = counts_attempts or _ADDRESS.search(layout.example_line) is not None
    may_name_messages = _may_name_messages(form, roles)
    if (may_be_banner and not (is_bare or is_named)) or may_name_messages:
        return count >= MANY
    has_rivals = any(re.search(r"\d", line) for line in above + among) and not (is_bare or is_named)
    if _lacks_its_clock(form, roles):
        return count >= _LONGEST_BURST or (count > 1 and waited >= PAUSE)
    if has_rivals or _leaves_open(form, roles):
        return count >= MANY or (count > 1 and waited >= PAUSE)
    is_plain = is_bare or is_named or roles.channel.name == "value"
    return count > (0 if is_plain and not _needs_two(form, roles) else 1)


def ends_a_banner(form: TextFormat) -> bool:
    """A lone line with words and a number, below other text."""
    layout = form.layout
    has_words = any(column.vocabulary for column in form.columns) and not layout.syntax
    return len(layout.rows) == 1 and bool(layout.start and has_words)


def _may_name_messages(form: TextFormat, roles: Roles) -> bool:
    """An id or a leading word has not come back yet, so it may be a device's or a message's."""
    names = [
        c
        for c in form.columns
        if is_called_series(c) or (c.vocabulary and not c.labels and c.index < roles.channel.index)
    ]
    names = [column for column in names if column.index != roles.channel.index]
    is_unique = (2 * len(set(column.head)) > len(column.head) for column in names)
    return not roles.settings.by and any(is_unique)


def _lacks_its_clock(form: TextFormat, roles: Roles) -> bool:
    """A column is called a clock or holds dates, but has not moved yet."""
    if roles.axis or roles.settings.timestamp or roles.settings.counter:
        return False
    others = [column for column in form.columns if column.index != roles.channel.index]
    is_called = any(len(column.name) > 1 and names_clock(column.name) for column in others)
    return is_called or any(c.origin is not None for c in others) or find_date(others) is not None


def _leaves_open(form: TextFormat, roles: Roles) -> bool:
    """The decimal mark, the place of a short heading, the clock or the series."""
    settings, channel, layout = roles.settings, roles.channel, form.layout
    may_have_comma = any(reads_either_way(str(cell)) for cell in layout.cells(channel.index))
    if may_have_comma and not settings.decimal and layout.dialect.decimal == ".":
        return True
    if layout.heading_lines and not all(column.labels for column in [channel, *roles.channels]):
        return True
    others = [column for column in roles.channels if column is not channel]
    if roles.axis is None and not settings.timestamp and any(map(_moves_one_way, others)):
        return True
    if roles.axis and not roles.axis.is_named and not roles.axis.column.labels and others:
        return not settings.by
    words = [c for c in form.columns if c.vocabulary and not (c.labels and c in roles.by)]
    leads = any(not column.labels and column.index < channel.index for column in words)
    return leads or (not settings.by and any(len(set(column.head)) > 1 for column in words))


def _needs_two(form: TextFormat, roles: Roles) -> bool:
    """One line cannot show whether a column is a clock, or what a short list holds."""
    settings, cell = roles.settings, form.layout.example.cells[roles.channel.index]
    others = [column for column in form.columns if column.index != roles.channel.index]
    may_have_clock = any(column.stamped or names_clock(column.name) for column in others)
    is_short_list = isinstance(cell, list) and 1 < len(cell) <= SHORT_LIST
    return (may_have_clock and not settings.clock_names) or (is_short_list and not settings.lists)


def _moves_one_way(column: Column) -> bool:
    steps = np.diff(column.head)
    return bool((steps > 0).any() != (steps < 0).any())
