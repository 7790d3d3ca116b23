"""One channel of one series from a live sensor, as evenly spaced samples. It does no I/O."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import nan

import numpy as np

from chaoslink.errors import InputError, printable
from chaoslink.readings.clocks.pace import RowPace
from chaoslink.readings.clocks.rules import Fate
from chaoslink.readings.formats.table import Column
from chaoslink.readings.formats.text.dialect import may_have_decimal_comma
from chaoslink.readings.formats.text.format import TextFormat
from chaoslink.readings.formats.text.naming import names_clock
from chaoslink.readings.reader import Reader, Request, Rows
from chaoslink.readings.series.roles import Roles, has_values
from chaoslink.readings.settings import NONE
from chaoslink.readings.sources.settings import SensorSettings
from chaoslink.readings.views.grid import shortest_decimal
from chaoslink.readings.views.live_text import LiveText, SensorLog
from chaoslink.readings.views.notices import no_such_series, other_series
from chaoslink.readings.views.numbering import Numbering, Segment
from chaoslink.stream.protocol.accounting import Cause
from chaoslink.stream.protocol.frames import SOURCE_NAMES
from chaoslink.stream.protocol.limits import MAX_VALUE

RELAY_COLUMNS = ("seq", "t", "value", "sigma", "source")

_ARRIVAL_SLACK = 0.04  # seconds by which USB and Wi-Fi commonly hold a reading back
_LEAST_SLACK = 0.6  # samples; just past the half at which lateness would round to a gap
_DT_ROUNDING = 2e-3  # relative; a few steps show the interval no better
_DRIFT = 0.9  # samples by which the numbers may leave the sensor's times before the user is told


class Sensor:
    def __init__(
        self, settings: SensorSettings, dt: float | None, wall_dt: float, decimal: str | None = None
    ) -> None:
        """With no `dt` it is found from the times, if there are any. `wall_dt` is the seconds
        between arrivals, which is `dt` for any real sensor."""
        self.dt = self._given_dt = dt
        update = {"decimal": decimal} if decimal else {}
        update |= {"counter": NONE, "timestamp": NONE} if settings.arrival_gaps else {}
        self._settings, self._wall_dt = settings.model_copy(update=update), wall_dt
        self._log = SensorLog()
        self._text = LiveText(self._settings, self._plan, self._log)
        self.account = self._text.account
        self._numbering = Numbering(self.account)
        self._reader: Reader | None = None
        self._first: tuple[int, float] | None = None  # the first place, and its mark
        self._has_named_series = False

    @property
    def readings(self) -> int:
        return self._numbering.readings

    @property
    def lost(self) -> int:
        return self._numbering.lost

    @property
    def skipped(self) -> int:
        return self._text.skipped + self._numbering.dropped

    def take_late(self) -> list[tuple[int, Segment]]:
        """Readings that came after later ones had gone out, each with its number."""
        late, self._numbering.late = self._numbering.late, []
        return late

    @property
    def is_waiting(self) -> bool:
        """It holds its first readings. After a pause, `take_all` with no lines may let them go."""
        return self._text.is_waiting

    @property
    def trouble(self) -> str:
        """Why the last line was skipped."""
        if self._reader and not self._reader.series and self._reader.splitter.rows:
            return f"of another series: {no_such_series(self._reader)}"
        return self._text.trouble

    def take(self, text: str, now: float) -> list[Segment]:
        """The samples that a line or message adds to the stream. The first lines may be held
        until later ones show which are the readings."""
        return self.take_all([text], now)

    def take_all(self, texts: Sequence[str], now: float) -> list[Segment]:
        """The same for lines that arrived together, each of which is evidence on the others."""
        self._read(texts, now, is_last=False)
        return self._release()

    def finish(self) -> list[Segment]:
        """The samples that were held back for a later line to confirm. Call it at the end."""
        self._read([], nan, is_last=True)
        self._flush()
        return self._release(is_last=True)

    def disconnected(self) -> list[Segment]:
        """The port is gone, so no line will confirm a reading that is held back."""
        self._flush()
        return self._release()

    def reconnected(self, missing: int = 0) -> None:
        """The port was opened again. Unless a counter or time runs on, so many are `missing`."""
        self._flush()
        for series in self._reader.series.values() if self._reader else ():
            series.missed(missing)

    def _read(self, texts: Sequence[str], now: float, is_last: bool) -> None:
        with np.errstate(all="ignore"):
            for reader, cells, arrived in self._text.take(texts, now, is_last):
                if reader is not self._reader:
                    self._begin(reader)
                if len(cells):
                    self._keep(reader, reader.add(cells, arrived))

    def _flush(self) -> None:
        if self._reader:
            with np.errstate(all="ignore"):
                self._keep(self._reader, self._reader.finish())

    def _plan(self, form: TextFormat) -> Reader:
        settings, pace = self._settings, None
        by_name = {column.name: column for column in form.columns}
        is_relayed = sorted(by_name) == sorted(RELAY_COLUMNS)
        if settings.arrival_gaps:
            slack = max(_LEAST_SLACK, _ARRIVAL_SLACK / self._wall_dt)
            pace = replace(RowPace.of(self._wall_dt), slack=slack)
        elif is_relayed and not settings.clock_names:
            update = {"counter": "seq", "timestamp": NONE, "by": NONE}
            settings, pace = settings.model_copy(update=update), RowPace(1.0, 0.0)
        roles = live_roles(form, settings)
        is_relayed &= roles.channel.name == "value"
        request = Request(
            [roles.channel], [by_name["sigma"], by_name["source"]] if is_relayed else [],
            dt=self._given_dt, pace=pace, by_arrival=settings.arrival_gaps,
        )  # fmt: skip
        return Reader(roles, form.header, request, self._log.notify)

    def _begin(self, reader: Reader) -> None:
        """Its rows go on from those of any earlier reader."""
        self._flush()
        self._numbering.start_again()
        self._reader, self._first = reader, None
        roles, channel, axis = reader.roles, reader.roles.channel, reader.roles.axis
        if channel.labels and channel.name != self._settings.channel:
            self._log.notify(f"field {printable(channel.name)} is read")
        if axis and not axis.is_named:
            flag = "--counter" if axis.counts else "--timestamp"
            column = printable(roles.lookup.spelling(axis.column))
            self._log.notify(f"gaps are found from field {column}; else give {flag} none")

    def _keep(self, reader: Reader, parts: Sequence[Rows]) -> None:
        if not self._has_named_series and len(reader.splitter.rows) > 1 and reader.series:
            self._has_named_series = True
            self._log.notify(other_series(reader))
        for rows in parts:
            values = rows.channels[:, 0]
            if (is_large := np.abs(values) > MAX_VALUE).any():
                self._text.trouble = f'"{values[is_large][0]:g}": it is {Cause.OUT_OF_RANGE.words}'
                self.account.reject(Cause.OUT_OF_RANGE, int(is_large.sum()))
                values = np.where(is_large, nan, values)
            samples, fates, places = values.tolist(), rows.fates.tolist(), rows.places.tolist()
            for start, stop in pairwise([*np.flatnonzero(rows.starts).tolist(), len(samples)]):
                segment = Segment(0, samples[start:stop])
                if rows.extras.size:
                    sigma, source = rows.extras[start].tolist()
                    _mark_as_relayed(segment, sigma, source, reader.request.extras[1])
                self._numbering.add(fates[start], places[start], segment)
            are_first = bool(samples) and not self._numbering.next
            if self.dt is None and are_first and (found := reader.interval()):
                self.dt = shortest_decimal(found, _DT_ROUNDING * found)
            self._check_drift(reader, rows)

    def _check_drift(self, reader: Reader, rows: Rows) -> None:
        """Say if the samples' numbers leave the sensor's own times."""
        clock, axis = reader.clock, reader.roles.axis
        if not (clock and axis and self.dt and clock.pace.support) or axis.counts:
            return
        placed = np.flatnonzero((rows.fates == Fate.PLACED) & rows.starts)
        if not len(placed) or not (own := reader.interval()):
            return
        self._first = self._first or (int(rows.places[placed[0]]), float(rows.marks[placed[0]]))
        (first_place, first_mark), pace = self._first, clock.pace
        elapsed = (rows.marks[placed[-1]] - first_mark) / pace.step * own
        drift = elapsed / self.dt - (rows.places[placed[-1]] - first_place)
        message = len(rows.starts) / rows.starts.sum()
        if abs(drift) > _DRIFT * max(message, pace.batch, 2 * pace.slack):
            is_slip = abs(own / self.dt - 1) < _DT_ROUNDING
            cause = "after an extra report" if is_slip else f"which are {own:.4g} s apart"
            self._log.warn(
                "drift",
                f"the samples are numbered {self.dt:g} s apart, and drift from the sensor's own "
                f"times, {cause}; t is then not the sensor's time",
            )

    def _release(self, is_last: bool = False) -> list[Segment]:
        self._numbering.add_lost(self._text.lost_at_start)
        self._text.lost_at_start = 0
        clock = self._reader.clock if self._reader else None
        return self._numbering.release(bool(clock and clock.runs_backwards), is_last)


def live_roles(form: TextFormat, settings: SensorSettings) -> Roles:
    """A file can be read again with another column, but a live reading is gone. So where there
    are several values, this asks for one."""
    roles = Roles(form, settings, is_live=True)
    if settings.channel:
        return roles
    filled = list(filter(has_values, roles.channels)) or roles.channels
    signals = [c for c in filled if not names_clock(c.name.rpartition(".")[2])] or filled
    signals = [column for column in signals if column.name == "value"] or signals
    if len(signals) > 1:
        comma = ", or --decimal comma" * may_have_decimal_comma(form.layout.example_line)
        choices = roles.lookup.spellings(signals)
        raise InputError(f"it has several values; give --field {choices}{comma}")
    if signals[0].index == roles.channel.index:
        return roles
    name = roles.lookup.spelling(signals[0]).partition(" ")[0]
    return Roles(form, settings.model_copy(update={"field": name}), is_live=True)


def _mark_as_relayed(segment: Segment, sigma: float, source: float, column: Column) -> None:
    """A row that has lost its source is lost, since it may have been a prediction."""
    if column.vocabulary and column.word(source) in SOURCE_NAMES:
        segment.sigma = [abs(sigma) if abs(sigma) <= MAX_VALUE else nan] * len(segment.samples)
        segment.source = column.word(source)
    else:
        segment.samples = [nan] * len(segment.samples)
