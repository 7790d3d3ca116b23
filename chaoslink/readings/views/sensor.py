"""One channel of one series from a live sensor, as evenly spaced samples. It does no I/O."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from math import isnan, nan

import numpy as np

from chaoslink.errors import InputError, printable
from chaoslink.readings.clocks.pace import RowPace
from chaoslink.readings.clocks.rules import Fate
from chaoslink.readings.formats.table import Column, listed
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
from chaoslink.stream.protocol.accounting import Cause
from chaoslink.stream.protocol.frames import SOURCE_NAMES
from chaoslink.stream.protocol.limits import MAX_SAMPLES, MAX_VALUE

RELAY_COLUMNS = ("seq", "t", "value", "sigma", "source")

_ARRIVAL_SLACK = 0.04  # seconds by which USB and Wi-Fi commonly hold a reading back
_LEAST_SLACK = 0.6  # samples; just past the half at which lateness would round to a gap
_MOST_REVERSED = 1_000_000  # readings that are held because the newest came first
_DRIFT = 0.9  # samples by which the numbers may leave the sensor's times before the user is told


@dataclass
class Segment:
    missing: int  # samples before these
    samples: list[float]
    _: KW_ONLY  # only a relay's rows state the rest
    sigma: list[float] | None = None  # beside the samples; NaN where unknown
    source: str | None = None  # one of SOURCE_NAMES, for all the samples


class Sensor:
    def __init__(
        self, settings: SensorSettings, dt: float | None, wall_dt: float, decimal: str | None = None
    ) -> None:
        """With no `dt` it is found from the times, if there are any. `wall_dt` is the seconds
        between arrivals, which is `dt` for any real sensor."""
        self.readings = self.lost = 0
        self.dt = dt
        self.late: list[tuple[int, Segment]] = []
        """Readings that came after later ones had gone out, each with its number. Empty it."""
        self._settings = settings.model_copy(update={"decimal": decimal} if decimal else {})
        if settings.arrival_gaps:
            self._settings = self._settings.model_copy(update={"counter": NONE, "timestamp": NONE})
        self._given_dt, self._wall_dt = dt, wall_dt
        self._log = SensorLog()
        self._text = LiveText(self._settings, self._plan, self._log)
        self.account = self._text.account
        self._reader: Reader | None = None
        self._placed: list[tuple[int, Segment]] = []  # that have not gone out yet
        self._ready: list[Segment] = []  # of lines in an earlier format
        self._last_empty: list[tuple[int, Segment]] = []  # if no reading has come since
        self._shift: int | None = None  # from a place to a sample's number
        self._number = 0  # of the next sample
        self._first: tuple[int, float] | None = None  # the first place, and its mark
        self._dropped = self._series_seen = 0

    @property
    def skipped(self) -> int:
        return self._text.skipped + self._dropped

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
        self._placed += self._last_empty
        self._last_empty = []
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
        self._ready = self._release()
        self._reader, self._shift, self._first = reader, None, None
        roles, channel, axis = reader.roles, reader.roles.channel, reader.roles.axis
        if channel.labels and channel.name != self._settings.channel:
            self._log.notify(f"field {printable(channel.name)} is read")
        if axis and not axis.is_named:
            flag = "--counter" if axis.counts else "--timestamp"
            column = printable(roles.spelling(axis.column))
            self._log.notify(f"gaps are found from field {column}; else give {flag} none")

    def _keep(self, reader: Reader, parts: Sequence[Rows]) -> None:
        if len(reader.splitter.rows) > self._series_seen and self._series_seen < 2:
            self._series_seen = len(reader.splitter.rows)
            self._log.notify(other_series(reader))
        for rows in parts:
            values = rows.channels[:, 0]
            if too_large := int(np.count_nonzero(is_large := np.abs(values) > MAX_VALUE)):
                self._text.trouble = f'"{values[is_large][0]:g}": it is {Cause.OUT_OF_RANGE.words}'
                self.account.reject(Cause.OUT_OF_RANGE, too_large)
            samples, bounds = (
                np.where(is_large, nan, values).tolist(),
                np.flatnonzero(rows.starts).tolist(),
            )
            fates, places = rows.fates.tolist(), rows.places.tolist()
            for start, stop in zip(bounds, [*bounds[1:], len(samples)], strict=False):
                segment = Segment(0, samples[start:stop])
                if rows.extras.size:
                    sigma, source = rows.extras[start].tolist()
                    _mark_as_relayed(segment, sigma, source, reader.request.extras[1])
                self._keep_message(fates[start], places[start], segment)
            self._follow_times(reader, rows)

    def _keep_message(self, fate: int, place: int, segment: Segment) -> None:
        if len(segment.samples) > MAX_SAMPLES:
            self.account.reject(Cause.LONG_LIST, _count_readings(segment.samples[MAX_SAMPLES:]))
            del segment.samples[MAX_SAMPLES:]
        count = _count_readings(segment.samples)
        self.account.taken += count
        if fate == Fate.PLACED:
            self._placed.append((place, segment))
            self._last_empty = []
        elif (
            fate == Fate.CORRECTION
            and self._shift is not None
            and place + self._shift < self._number
        ):
            self.late.append((place + self._shift, segment))
        elif fate == Fate.EMPTY:
            self._last_empty = [(place, segment)]
        elif count:
            self._dropped += 1
            self.account.drop(Cause.COPY if fate == Fate.COPY else Cause.BAD_CLOCK, count)

    def _follow_times(self, reader: Reader, rows: Rows) -> None:
        """Find the interval, and say if the samples' numbers drift away from the sensor's times."""
        clock, axis, check = reader.clock, reader.roles.axis, reader.roles.check
        placed = np.flatnonzero(rows.fates == Fate.PLACED)
        if not (clock and axis and len(placed)):
            return
        unit = clock.finder.seconds or axis.seconds or 1.0
        if self.dt is None and not self._number:
            found = (clock.finder.check_step or nan) * (check.seconds or nan) if check else nan
            found = found if axis.counts else clock.pace.step * unit if clock.pace.support else nan
            self.dt = shortest_decimal(found, 2e-3 * found) if 1e-12 < found < 1e12 else None
        if axis.counts or self.dt is None:
            return
        self._first = self._first or (int(rows.places[placed[0]]), float(rows.marks[placed[0]]))
        steps = rows.places[placed[-1]] - self._first[0]
        drift = (rows.marks[placed[-1]] - self._first[1]) * unit / self.dt - steps
        if (
            abs(drift)
            > max(
                _DRIFT,
                clock.pace.slack * 1.5,
                clock.pace.batch,
                len(rows.places) / rows.starts.sum() - 1,
            )
            and clock.pace.support
        ):
            own = clock.pace.step * unit
            is_slip = abs(own / self.dt - 1) < 1e-3
            cause = (
                "after an extra report or a late one" if is_slip else f"which are {own:.4g} s apart"
            )
            self._log.warn(
                "drift",
                f"the samples are numbered {self.dt:g} s apart, and drift from the sensor's own "
                f"times, {cause}; t is then not the sensor's time",
            )

    def _release(self, is_last: bool = False) -> list[Segment]:
        clock, placed = self._reader.clock if self._reader else None, self._placed
        if clock and clock.runs_backwards:
            if len(placed) > _MOST_REVERSED:
                raise InputError(
                    "the newest reading comes first, in over a million; give --recording"
                )
            if not is_last:
                return []
            placed, self._shift = [(-place, segment) for place, segment in placed], None
        self._placed, self._ready, segments = [], [], self._ready
        if self._text.lost_at_start:
            segments.append(Segment(0, [nan] * self._text.lost_at_start))
            self._number += self._text.lost_at_start
            self.lost, self._text.lost_at_start = self.lost + self._text.lost_at_start, 0
        for place, segment in sorted(placed, key=lambda pair: pair[0]):
            self._shift = self._number - place if self._shift is None else self._shift
            number, count = place + self._shift, _count_readings(segment.samples)
            if number >= self._number:
                segment.missing, self._number = number - self._number, number + len(segment.samples)
                self.lost += segment.missing + len(segment.samples) - count
                self.readings += count
                segments.append(segment)
            elif number < 0:
                self.account.drop(Cause.LATE, count)
            elif count:
                self.readings, self.lost = self.readings + count, self.lost - count
                self.late.append((number, segment))
        return segments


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
        raise InputError(
            f"it has several values; give --field {listed(map(roles.spelling, signals))}{comma}"
        )
    if signals[0].index == roles.channel.index:
        return roles
    return Roles(
        form,
        settings.model_copy(update={"field": roles.spelling(signals[0]).partition(" ")[0]}),
        is_live=True,
    )


def _mark_as_relayed(segment: Segment, sigma: float, source: float, column: Column) -> None:
    """A row that has lost its source is lost, since it may have been a prediction."""
    if column.vocabulary and column.word(source) in SOURCE_NAMES:
        segment.sigma = [abs(sigma) if abs(sigma) <= MAX_VALUE else nan] * len(segment.samples)
        segment.source = column.word(source)
    else:
        segment.samples = [nan] * len(segment.samples)


def _count_readings(samples: Sequence[float]) -> int:
    return len(samples) - sum(map(isnan, samples))
