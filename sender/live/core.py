"""Turns a sensor's lines or messages into evenly spaced samples. It does no I/O of its own."""

import logging
from math import isnan
from typing import NamedTuple

from chaoslink.errors import printable
from chaoslink.stream.ordering.confirmation import GAP_LIMIT
from sender.live.clocks import Clock, Counter, Timer
from sender.live.readings import Reading, ReadingParser, Unreadable
from sender.live.settings import SensorSettings
from sender.recording.header import time_unit

log = logging.getLogger(__name__)

_NEAR = 32  # readings; a longer jump of the counter or time needs a second reading to confirm it
_ARRIVAL_SLACK = 0.04  # seconds by which USB and Wi-Fi commonly hold a reading back
_LEAST_SLACK = 0.6  # samples; just past the half at which lateness would round to a gap
_MOST_WARNINGS = 8  # different ones; a garbled stream must not fill the log
_ALTERNATIONS = 20  # of empty and filled lines in a row, which chance loss does not give


class _SegmentFields(NamedTuple):
    missing: int  # samples before these
    samples: list[float]


class Segment(_SegmentFields):
    """`sigma` and `source` are attributes beside the tuple. Only a relay's rows state them."""

    sigma: list[float] | None = None  # beside the samples; NaN where unknown
    source: str | None = None  # one of SOURCE_NAMES, for all the samples


def _segment(missing: int, reading: Reading) -> Segment:
    segment = Segment(missing, reading.samples)
    if reading.source:
        segment.sigma, segment.source = reading.sigma, reading.source
    return segment


class Sensor:
    def __init__(
        self, settings: SensorSettings, dt: float, wall_dt: float, decimal: str | None = None
    ) -> None:
        """`wall_dt` is the seconds between arrivals, which is `dt` for any real sensor."""
        self.readings = self.lost = self.skipped = 0
        self.trouble = ""  # why the last line was skipped
        self._parser = ReadingParser(settings, decimal)
        self._by_arrival = settings.arrival_gaps
        self._clock: Clock | None = None
        if settings.counter:
            self._clock = Counter()
        elif settings.timestamp:
            self._clock = Timer(dt, time_unit(settings.timestamp))
        elif settings.arrival_gaps:
            self._clock = Timer(wall_dt, 1.0, max(_LEAST_SLACK, _ARRIVAL_SLACK / wall_dt))
        self._held: Reading | None = None
        self._away: int | None = None  # samples missed while the port was gone, by the wall clock
        self._warned: set[str] = set()
        self._alternations, self._was_blank = 0, False

    def take(self, text: str, now: float) -> list[Segment]:
        """The samples that a line or message adds to the stream."""
        try:
            reading = self._parser.parse(text)
        except Unreadable as error:
            self.skipped += 1
            self.trouble = f'"{printable(text.strip(), 60)}": {error}'
            self._warn(str(error), f"skipped {self.trouble}")
            return []
        if self._clock is None and reading.source:
            self._clock = Counter()
        if self._clock is None:
            self._watch_blanks(not text.strip())
            segments, self._away = [Segment(self._away or 0, reading.samples)], None
        else:
            if self._by_arrival:
                stated, reading = vars(reading), reading._replace(mark=now)
                vars(reading).update(stated)
            # A reading with no counter or time cannot be placed, and will count as missing.
            segments = [] if isnan(reading.mark) else self._place(self._clock, reading)
        for missing, samples in segments:
            lost = sum(map(isnan, samples))
            self.lost += missing + lost
            self.readings += len(samples) - lost
        return segments

    def finish(self) -> list[Segment]:
        """The samples that were held back for a later line to confirm. Call it at the end."""
        self.skipped += self._held is not None
        self._held = None
        return []

    def reconnected(self, missing: int = 0) -> None:
        """The port was opened again. Unless a counter or time runs on, so many are `missing`."""
        self.finish()
        self._away = (self._away or 0) + missing

    def _place(self, clock: Clock, reading: Reading) -> list[Segment]:
        held, self._held = self._held, None
        missing, near = clock.missing(reading), _NEAR * len(reading.samples)
        if self._away is not None:
            away, self._away = self._away, None
            if missing < 0:  # the device has restarted
                self._clock = clock.restarted().after(reading)
                return [_segment(away, reading)]
        if 0 <= missing <= (GAP_LIMIT if self._by_arrival else near):
            self.skipped += held is not None
            self._clock = clock.after(reading)
            return [_segment(missing, reading)]
        if held and 0 <= clock.restarted().after(held).missing(reading) <= near:
            return self._jump(clock, held, reading)
        self.skipped += held is not None
        if -near <= missing < 0:  # repeated, or overtaken
            self.skipped += 1
        else:
            self._held = reading
        return []

    def _jump(self, clock: Clock, held: Reading, reading: Reading) -> list[Segment]:
        missing = clock.missing(held)
        if not 0 <= missing <= GAP_LIMIT:
            self._warn(
                "restart", "the sensor's counter or clock started again; going on from there"
            )
            missing = 0
        clock = clock.restarted().after(held)
        self._clock = clock.after(reading)
        return [_segment(missing, held), _segment(clock.missing(reading), reading)]

    def _watch_blanks(self, blank: bool) -> None:
        self._alternations = self._alternations + 1 if blank != self._was_blank else 0
        self._was_blank = blank
        if self._alternations == _ALTERNATIONS:
            self._warn(
                "blanks",
                "every other line is empty and counts as a lost sample; if this is a serial port "
                "that doubles its line ends, run stty -F PORT raw",
            )

    def _warn(self, cause: str, message: str) -> None:
        if cause not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(cause)
            log.warning("%s", message)


Stretch = Segment  # its released name
