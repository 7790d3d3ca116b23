"""One live series: its rows go out in order, and each gap's fills just before the reading that
ends it. It does no I/O."""

from bisect import insort
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from math import inf, isnan, nan
from operator import attrgetter
from typing import Any

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.readings.formats.text.cells import number
from chaoslink.readings.views.live.row_clock import Cells
from chaoslink.readings.views.live.row_format import RowFormat, RowMessage
from chaoslink.readings.views.live.series import LONGEST_GAP, LiveSeries, Order, Placed
from receiver.filling.window import WindowFiller, next_fit
from repeater.live.added_rows import GapEnd, added_cells
from repeater.live.columns import TIME_DECIMALS
from repeater.live.history import RowHistory
from repeater.tables.digits import MORE_DECIMALS, decimals_of, rounded_text
from repeater.tables.gap_limit import GapLimit, in_long_gaps

_TICK = 2 * 10.0**-TIME_DECIMALS  # seconds between rows that arrive together, to keep them apart


@dataclass
class FillCounts:
    """Of all series together."""

    rows: int = 0  # that came in and went out
    added: int = 0  # rows
    filled: int = 0  # cells
    left: int = 0  # missing rows that were not added
    late: int = 0  # rows


@dataclass(frozen=True)
class FillRules:
    lookahead: int
    max_gap: GapLimit | None


@dataclass(slots=True)
class _HeldRow:
    place: int
    cells: Cells
    readings: dict[str, float]
    time: float
    start: int  # the place of its message's first row
    size: int  # of that message
    is_out: bool

    def as_gap_end(self) -> GapEnd:
        return GapEnd(self.cells, self.start, self.size)


Send = Callable[[Cells, float, Sequence[float]], None]
"""Takes a row's cells, its Unix time, and the sigma of each channel."""


class SeriesFiller:
    def __init__(self, series: LiveSeries, rules: FillRules, counts: FillCounts, send: Send):
        self.series, self._rules, self.counts, self._send = series, rules, counts, send
        self.history = RowHistory([])
        self.model = WindowFiller.untrained(0)
        self.fitted_at = 0  # the rows that it had had
        self.has_gaps = False
        self.form: RowFormat  # from the first `adopt` on
        self._held: list[_HeldRow] = []
        self._held_readings = 0
        self._next = 0  # the first place that has not gone out
        self._last: _HeldRow | None = None  # that has
        self._earlier: _HeldRow | None = None  # the last row of the message before its own
        self._decimals: dict[str, int] = {}
        self._last_read: dict[str, int] = {}  # how far it had got at each channel's latest reading

    @property
    def is_due(self) -> bool:
        """For a new fit."""
        return self.history.end >= next_fit(self.fitted_at)

    @property
    def rows_held(self) -> int:
        return sum(not row.is_out for row in self._held)

    def adopt(self, form: RowFormat) -> None:
        self.form = form
        if form.channels != self.history.channels:
            self.history = self.history.with_channels(form.channels)
            self.model, self.fitted_at = WindowFiller.untrained(len(form.channels)), 0

    def expect(self, placed: Placed) -> None:
        """Before `add`, so that a caller can fit a model for the first gap."""
        is_short = len(placed.message.readings[0]) < len(self._last_read)
        self.has_gaps |= is_short or (placed.place or 0) > self.history.end

    def add(self, placed: Placed) -> None:
        message, order, place = placed
        if order is Order.LATE and place is None and not isnan(message.unix_time):
            place = self.history.place_at(message.unix_time)
        if order is Order.AFTER_OUTAGE:
            self.release(is_forced=True)
            self._next, self._last, self._earlier = place or 0, None, None
        self.counts.late += len(message.cells) * (order is Order.LATE and not message.is_addition)
        for within in range(len(message.cells)):
            row = self._row(message, within, place)
            self._last_read.update(dict.fromkeys(row.readings, self.history.end))
            if order in (Order.NEXT, Order.AFTER_OUTAGE):
                self.history.needed_from = self._next - self.model.context
                self.history.append(row.place, row.readings, row.time)
                self._hold(row)
            elif place is not None and self._takes_its_place(row):
                self._hold(row)
            else:
                self._send_row(row, row.cells, self._sigma_as_it_came(row))
        if not message.is_out:  # else a late row that has gone out too may belong in its gap
            self.release()
        message.is_out = True

    def release(self, is_forced: bool = False) -> None:
        """Send the rows that need wait no longer. With `is_forced`, all."""
        held = self._held
        while held:
            count = len(held)  # up to the first with a reading
            if self._held_readings:
                count = next(i for i, row in enumerate(held, 1) if row.readings)
            last = held[count - 1]
            has_gap = last.place > self._next or self._lacks_a_channel(last)
            waits = (has_gap or not last.readings) and self._held_readings <= self._rules.lookahead
            if waits and not is_forced and self.history.end - self._next <= 2 * LONGEST_GAP:
                return
            if has_gap:
                self._send_filled(held[:count])
            else:
                self._send_row(last, last.cells, self._sigma_as_it_came(last))
                self._passed(last)
            self._held_readings -= bool(last.readings)
            del held[:count]

    def as_data(self) -> dict[str, Any]:
        return {
            "channels": self.history.channels,
            "history": self.history.rows,
            "end": self.history.end,
            "next": self._next,
            "held": list(map(astuple, self._held)),
            "last": [astuple(row) if row else None for row in (self._last, self._earlier)],
            "decimals": self._decimals,
            "last_read": self._last_read,
            "has_gaps": self.has_gaps,
            "model": self.model.as_data(),
            "fitted_at": self.fitted_at,
            "lookahead": self._rules.lookahead,
        }

    def restore(self, data: dict[str, Any]) -> None:
        """Before `adopt`."""
        rows = data["history"].reshape(-1, len(data["channels"]) + 1)
        self.history, self._next = RowHistory(data["channels"], rows, data["end"]), data["next"]
        for fields in data["held"]:
            self._hold(_HeldRow(*fields))
        self._last, self._earlier = (_HeldRow(*own) if own else None for own in data["last"])
        self._decimals, self._last_read = data["decimals"], data["last_read"]
        self.model, self.has_gaps = WindowFiller.from_data(data["model"]), data["has_gaps"]
        self.fitted_at = data["fitted_at"] if data["lookahead"] == self._rules.lookahead else 0

    def _row(self, message: RowMessage, within: int, start: int | None) -> _HeldRow:
        """`start` is the place of the message, and `within` the row's number in it."""
        cells, readings, known = message.cells[within], message.readings[within], self._decimals
        for name, value in readings.items():
            if round(value, known.setdefault(name, 0)) != value:
                known[name] = max(decimals_of(repr(value)), known[name])
        place = None if start is None else start + within
        time, size = self._time(message, within, place), len(message.cells)
        return _HeldRow(place or 0, cells, readings, time, start or 0, size, message.is_out)

    def _time(self, message: RowMessage, within: int, place: int | None) -> float:
        """With no time of its own, a late row gets that of its guess, and any other its arrival."""
        history = self.history
        if not isnan(message.unix_time):
            return message.unix_time + (within and within * max(_TICK, self.series.interval))
        if place is not None and place >= history.end:
            earliest = history.time(history.end - 1) + _TICK * (place + 1 - history.end)
            return max(message.arrived, earliest)
        guessed = nan if place is None else history.time(place)
        return message.arrived + _TICK * within if isnan(guessed) else guessed

    def _takes_its_place(self, late: _HeldRow) -> bool:
        """It goes into the history. True if its turn has not passed, so that it needs no guess."""
        is_new = self.history.put_late(late.place, late.readings)
        is_free = all(row.place != late.place for row in self._held)
        return is_new and is_free and late.place >= self._next

    def _hold(self, row: _HeldRow) -> None:
        insort(self._held, row, key=attrgetter("place"))
        self._held_readings += bool(row.readings)

    def _lacks_a_channel(self, row: _HeldRow) -> bool:
        """One that has had a reading lately, so that there is something to go by."""
        if len(row.readings) == len(self.history.channels):
            return False
        lately = row.place - self.model.context
        return any(n not in row.readings and at >= lately for n, at in self._last_read.items())

    def _sigma_as_it_came(self, row: _HeldRow) -> list[float]:
        return [0.0 if name in row.readings else nan for name in self.history.channels]

    def _passed(self, row: _HeldRow) -> None:
        if self._last and self._last.start != row.start:
            self._earlier = self._last
        self._last, self._next = row, row.place + 1

    def _send_row(self, row: _HeldRow, cells: Cells, sigma: Sequence[float]) -> None:
        if row.is_out:
            return
        if len(row.readings) < len(
            sigma
        ):  # words stay in their cells, but marks for no value do not
            left = (n for n, own in zip(self.history.channels, sigma, strict=True) if isnan(own))
            cells = cells | {n: "" for n in left if number(cells.get(n, "")) is not None}
            self.counts.filled += sum(own > 0 for own in sigma)
        self.counts.rows += 1
        self._send(cells, row.time, sigma)

    def _send_filled(self, rows: Sequence[_HeldRow]) -> None:
        """These rows, and those that are missing before and among them."""
        start = self._next
        values, sigma = (own.tolist() for own in self._fills(start, rows[-1].place + 1))
        for row in rows:
            missing = range(self._next, row.place)
            added = self._added_cells(row) if missing else []
            self.counts.left += len(missing)
            for place, cells in zip(missing, added, strict=False):
                own = sigma[place - start]
                if count := sum(each > 0 for each in own):
                    time = self._added_time(cells, place)
                    self._send(cells | self._texts(values[place - start], own, {}), time, own)
                    self.counts.added, self.counts.left = (
                        self.counts.added + 1,
                        self.counts.left - 1,
                    )
                    self.counts.filled += count
            own = sigma[row.place - start]
            self._send_row(
                row, row.cells | self._texts(values[row.place - start], own, row.readings), own
            )
            self._passed(row)

    def _fills(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """The values and their sigma, with NaN where a gap is left."""
        history, longest = self.history, self._longest_gap()
        first = max(start - self.model.context, history.first)
        values, sigma, is_left = self.model.fill(history.values(first), start - first, stop - first)
        if longest is not None:
            first = max(start - int(min(longest, LONGEST_GAP)) - 1, history.first)
            grid = history.values(first)
            is_left = in_long_gaps(grid, np.ones(len(grid), np.int64), longest)
            is_left = is_left[start - first : stop - first]
        values[is_left] = sigma[is_left] = nan
        return values, sigma

    def _longest_gap(self) -> float | None:
        if (limit := self._rules.max_gap) is None:
            return None
        interval = self.series.interval
        return inf if limit.is_time and not interval > 0 else limit.rows(interval)

    def _texts(
        self, values: Sequence[float], sigma: Sequence[float], given: dict[str, float]
    ) -> Cells:
        return {
            name: rounded_text(value, self._decimals.get(name, 0) + MORE_DECIMALS)
            for name, value, own in zip(self.history.channels, values, sigma, strict=True)
            if name not in given and not isnan(own)
        }

    def _added_cells(self, after: _HeldRow) -> list[Cells]:
        if (before := self._last) is None:
            return []
        earlier = self._earlier.as_gap_end() if self._earlier else None
        return added_cells(self.form, before.as_gap_end(), after.as_gap_end(), earlier)

    def _added_time(self, cells: Cells, place: int) -> float:
        """By its own cells if they have one, as a late reading's will be."""
        between, clock = self.history.time(place), self.form.time
        if clock is None or not clock.axis.is_absolute or (self._last and self._last.size > 1):
            return between
        own = clock.unix_time(clock.seconds(clock.read(cells)), between)
        return between if isnan(own) else own
