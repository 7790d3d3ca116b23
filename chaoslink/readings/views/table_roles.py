"""What each column is for, where all the channels of a table are wanted and not just one."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from chaoslink.errors import InputError, printable
from chaoslink.readings.formats.table import Column, Header, Schema
from chaoslink.readings.formats.text.header import names_counter, names_row_number
from chaoslink.readings.formats.text.naming import names_clock
from chaoslink.readings.series.axes import Axis
from chaoslink.readings.series.lookup import ColumnLookup
from chaoslink.readings.series.roles import Roles
from chaoslink.readings.settings import ReadingSettings

_MOSTLY = 0.8  # share of the rows
_GARBLED = 0.01  # share of a counter's cells that may be unreadable, beyond one


@dataclass
class ColumnList:
    columns: Sequence[Column]
    header: Header
    notices: list[str] = field(default_factory=list)


def without_field(settings: ReadingSettings) -> ReadingSettings:
    return settings.model_copy(update={"field": None, "column": None})


class TableRoles:
    def __init__(
        self, table: Schema, settings: ReadingSettings, ignored: Collection[int],
        is_live: bool = False,
    ) -> None:  # fmt: skip
        """`ignored` are the indices of columns that an earlier fill added, such as NAME_sigma."""
        self.ignored = ignored
        marks = {c.name.rpartition("_")[0] for c in table.columns if c.index in ignored} - {""}
        earlier = {column.index for column in table.columns if column.name in marks}
        table = ColumnList([c for c in table.columns if c.index not in ignored], table.header)
        lookup, wanted = ColumnLookup(table.columns, table.header), settings.channel
        named: list[Column] = []
        if "," in wanted and not any(wanted == column.name for column in table.columns):
            named = [_named_channel(lookup, name) for name in wanted.split(",")]
            settings = without_field(settings)
        signals = {column.index for column in named} | earlier
        self.roles = roles = Roles(table, settings, is_live, signals)
        others = [column for column in roles.channels if column is not roles.channel]
        if not wanted and others and names_clock(roles.channel.name) and not roles.axes:
            # The others have no value in the first rows, so the clock has passed for the signal.
            first = lookup.spelling(others[0]).partition(" ")[0]
            settings = settings.model_copy(update={"field": first})
            self.roles = roles = Roles(table, settings, is_live, signals)
        # An earlier fill has settled which counters are channels, and given those a sigma.
        doubtful = [axis for axis in roles.axes if not (ignored and _may_be_measured(axis))]
        if mistaken := {axis.column.index for axis in doubtful if _is_signal(axis, roles)}:
            self.roles = roles = Roles(table, settings, is_live, signals | mistaken)
        if wanted:
            named = named or [roles.channel]
            signals = {other.index for one in named for other in _with_its_list(one, table, wanted)}
        else:  # stray numbers beside a table are an instrument's settings
            signals = {c.index for c in roles.channels if c.labels or not c.is_sparse}
        clocks = {column.index for axis in roles.axes for column in axis.columns}
        signals -= clocks | {column.index for column in roles.by}
        self.channels = [column for column in table.columns if column.index in signals]
        if not self.channels:
            raise InputError("no column is left beside the clock and the series; give --field")
        self.notices = [
            f"column {printable(axis.column)} only rises, so it is taken as a clock; "
            f"--{'counter' if axis.counts else 'timestamp'} none makes it a channel"
            for axis in roles.axes
            if _may_be_measured(axis)
            or (is_guess(axis) and (axis is roles.axis or axis.column.labels))
        ]


def _named_channel(lookup: ColumnLookup, name: str) -> Column:
    numbers = [column for column in lookup.columns if column.holds_numbers]
    if not (column := lookup.one(name, "--field", numbers)).holds_numbers:
        choices = lookup.spellings(numbers)
        raise InputError(f"column {printable(column)} holds no numbers; give --field {choices}")
    return column


def _with_its_list(channel: Column, table: Schema, wanted: str) -> list[Column]:
    """The name "acc" finds acc.1, and stands for acc.2 and acc.3 as well."""
    stem = channel.name.removesuffix(".1")
    if stem not in wanted.split(",") or stem == channel.name:
        return [channel]
    return [column for column in table.columns if column.name.rpartition(".")[0] == stem]


def is_guess(axis: Axis) -> bool:
    """Nothing but its rise speaks for it."""
    is_known = axis.is_named or axis.is_absolute or axis.column.stamped
    return not (is_known or any(map(names_clock, axis.column.labels))) and bool(axis.doubt)


def _may_be_measured(axis: Axis) -> bool:
    """A counter that was found by a name such as "count" or "step"."""
    labels = axis.column.labels
    is_found = axis.counts and not axis.is_named and any(map(names_counter, labels))
    return is_found and not any(map(names_row_number, labels))


def _counts_rows(counter: Column, axes: Sequence[Axis]) -> bool:
    """It is in every row, and moves on with each row or each packet of rows. Beside a time, it
    rises by 1 an interval."""
    if np.count_nonzero(np.isnan(counter.head)) > 1 + _GARBLED * len(counter.head):
        return False
    starts = np.flatnonzero(np.diff(counter.head, prepend=np.nan))  # of the packets
    sizes, steps = np.diff(starts), np.abs(np.diff(counter.head[starts]))
    time = next((axis.column.head for axis in axes if not axis.counts), None)
    if time is None:
        return bool(np.median(sizes) == 1 or np.mean(sizes == np.median(sizes)) >= _MOSTLY)
    stands_still = (np.diff(counter.head) == 0) & (np.diff(time) != 0)
    if stands_still.mean() > 1 - _MOSTLY or not (steps == 1).any():
        return False
    spans = np.nan_to_num(np.abs(np.diff(time[starts])))
    intervals = spans / np.median(spans[steps == 1])
    return bool(np.mean((steps == 1) | (np.abs(steps / intervals - 1) < 1 - _MOSTLY)) >= _MOSTLY)


def _is_signal(axis: Axis, roles: Roles) -> bool:
    """A meter's reading rises too, but has empty cells, or a name and a real clock beside it. In a
    live sensor's first rows anything may rise, so there a name is enough."""
    if _may_be_measured(axis):
        return not _counts_rows(axis.column, roles.axes)
    has_rival = not axis.counts and not all(map(is_guess, roles.axes))
    is_named_signal = bool(axis.column.labels) and (has_rival or roles.is_live)
    return is_guess(axis) and (is_named_signal or bool(np.isnan(axis.column.head).any()))
