"""Turns a sensor's lines or messages into evenly spaced samples. It does no I/O of its own."""

from collections import deque
from dataclasses import KW_ONLY, dataclass, replace
from math import isnan

from chaoslink.stream.ordering.confirmation import GAP_LIMIT
from chaoslink.stream.protocol.accounting import Cause
from sender.live.clocks import Clock, Counter, Timer
from sender.live.follower import Arrival, Follower
from sender.live.notices import SensorLog
from sender.live.readings import Reading, ReadingParser
from sender.live.settings import SensorSettings
from sender.parsing.header import time_unit

_NEAR = 32  # readings; a longer jump of the counter or time needs a second reading to confirm it
_ARRIVAL_SLACK = 0.04  # seconds by which USB and Wi-Fi commonly hold a reading back
_LEAST_SLACK = 0.6  # samples; just past the half at which lateness would round to a gap


@dataclass
class Segment:
    missing: int  # samples before these
    samples: list[float]
    _: KW_ONLY  # only a relay's rows state the rest
    sigma: list[float] | None = None  # beside the samples; NaN where unknown
    source: str | None = None  # one of SOURCE_NAMES, for all the samples


def _segment(missing: int, reading: Reading) -> Segment:
    return Segment(missing, reading.samples, sigma=reading.sigma, source=reading.source)


def _count_readings(reading: Reading) -> int:
    return len(reading.samples) - sum(map(isnan, reading.samples))


class Sensor:
    def __init__(
        self, settings: SensorSettings, dt: float, wall_dt: float, decimal: str | None = None
    ) -> None:
        """`wall_dt` is the seconds between arrivals, which is `dt` for any real sensor."""
        self.readings = self.lost = 0
        self._log = SensorLog()
        self._follower = Follower(ReadingParser(settings, decimal), self._log)
        self.account = self._follower.account
        self._by_arrival, self._by_time = settings.arrival_gaps, bool(settings.timestamp)
        self._clock: Clock | None = None
        if settings.counter:
            self._clock = Counter()
        elif settings.timestamp:
            self._clock = Timer(dt, time_unit(settings.timestamp))
        elif settings.arrival_gaps:
            self._clock = Timer(wall_dt, 1.0, max(_LEAST_SLACK, _ARRIVAL_SLACK / wall_dt))
        self._held: Reading | None = None  # after a jump that the next reading has to confirm
        self._empty: Reading | None = None  # the latest, if it had a time but no value
        self._recent: deque[Reading] = deque(maxlen=_NEAR)
        self._is_coarse = False  # several readings share a time
        self._away: int | None = None  # samples missed while the port was gone, by the wall clock
        self._waiting: list[Segment] = []  # from before a reconnection
        self._dropped = 0

    @property
    def skipped(self) -> int:
        return self._follower.skipped + self._dropped

    @property
    def trouble(self) -> str:
        """Why the last line was skipped."""
        return self._follower.trouble

    def take(self, text: str, now: float) -> list[Segment]:
        """The samples that a line or message adds to the stream. The first lines may be held
        until later ones show which are the readings."""
        return self._counted(self._numbered(self._follower.take(text, now)))

    def finish(self) -> list[Segment]:
        """The samples that were held back for a later line to confirm. Call it at the end."""
        segments = self._numbered(self._follower.finish())
        segments += self._release_held()
        empty, self._empty = self._empty, None
        if self._clock and empty and self._is_due(self._clock, empty):
            segments.append(_segment(self._clock.missing(empty), empty))
        return self._counted(segments)

    def disconnected(self) -> list[Segment]:
        """The port is gone, so no line will confirm a reading that is held back."""
        return self._counted(self._numbered([]) + self._release_held())

    def reconnected(self, missing: int = 0) -> None:
        """The port was opened again. Unless a counter or time runs on, so many are `missing`."""
        self._waiting += self._release_held()
        if self.readings or self.lost:
            self._away = (self._away or 0) + missing

    def _counted(self, segments: list[Segment]) -> list[Segment]:
        for segment in segments:
            lost = sum(map(isnan, segment.samples))
            self.lost += segment.missing + lost
            self.readings += len(segment.samples) - lost
        return segments

    def _numbered(self, arrivals: list[Arrival]) -> list[Segment]:
        segments, self._waiting = self._waiting, []
        for reading, now in arrivals:
            self.account.taken += _count_readings(reading)
            if self._clock is None and not isnan(reading.mark):  # a relay's rows have a counter
                self._clock = Counter()
            if self._by_arrival:
                reading = replace(reading, mark=now)
            if self._clock is None:
                segments.append(_segment(self._away or 0, reading))
                self._away = None
            elif isnan(reading.mark):
                # It cannot be placed, and its sample will count as missing.
                self.account.drop(Cause.BAD_CLOCK, _count_readings(reading))
            elif self._by_time and self._may_be_anothers(reading):
                self._empty = reading if self._is_due(self._clock, reading) else self._empty
            else:
                segments += self._place(self._clock, reading)
        return segments

    def _may_be_anothers(self, reading: Reading) -> bool:
        """A row with a time and no value may be another channel's, between two samples. If it was
        a lost sample, the next time shows that, unless the times are coarse."""
        if not self._recent:
            return False
        if all(map(isnan, reading.samples)):
            return not self._is_coarse
        self._is_coarse |= reading.mark == self._recent[-1].mark
        self._empty = None
        return False

    @staticmethod
    def _is_due(clock: Clock, reading: Reading) -> bool:
        return isinstance(clock, Timer) and clock.is_on_time(reading, _NEAR)

    def _place(self, clock: Clock, reading: Reading) -> list[Segment]:
        held, self._held = self._held, None
        missing, near = clock.missing(reading), _NEAR * len(reading.samples)
        restarted = self._restarted_while_away(reading, missing)
        if 0 <= missing <= (GAP_LIMIT if self._by_arrival else near) and not restarted:
            self._drop(held, Cause.BAD_CLOCK)
            return [self._accept(clock, reading, missing)]
        is_late = -near <= missing < 0 and not restarted and self._is_late(reading)
        if held and self._stands(clock, held, reading, is_late):
            return [self._jump(clock, held), *self._place(self._clock or clock, reading)]
        if is_late:
            is_copy = any(other.mark == reading.mark for other in self._recent)
            self._held = held
            self._drop(reading, Cause.COPY if is_copy else Cause.LATE)
        else:
            self._held = reading
            self._drop(held, Cause.BAD_CLOCK)
        return []

    def _drop(self, reading: Reading | None, cause: Cause) -> None:
        if reading is not None:
            self._dropped += 1
            self.account.drop(cause, _count_readings(reading))

    def _accept(self, clock: Clock, reading: Reading, missing: int) -> Segment:
        self._clock, self._away = clock.after(reading), None
        self._recent.append(reading)
        return _segment(missing, reading)

    def _stands(self, clock: Clock, held: Reading, reading: Reading, is_late: bool) -> bool:
        """A jump was garbled only if the next reading goes on from before it, and not from it."""
        onward = clock.restarted().after(held).missing(reading)
        if 0 <= onward <= _NEAR * len(reading.samples):
            return True
        if not self._runs_on(clock, reading):
            return not is_late
        if self._runs_on(clock, held):
            return 0 <= onward <= GAP_LIMIT
        return self._away is not None and 0 <= onward <= GAP_LIMIT

    def _runs_on(self, clock: Clock, reading: Reading) -> bool:
        missing = clock.missing(reading)
        return 0 <= missing <= GAP_LIMIT and not self._restarted_while_away(reading, missing)

    def _release_held(self) -> list[Segment]:
        """No reading will contradict it, so it stands, unless its time shows that it is stale."""
        held, self._held = self._held, None
        if held is None or self._clock is None:
            return []
        if self._by_time and self._away is None and self._clock.missing(held) < 0:
            self._drop(held, Cause.LATE)
            return []
        return [self._jump(self._clock, held)]

    def _restarted_while_away(self, reading: Reading, missing: int) -> bool:
        """A counter that went back has only wrapped if that fits the time that was missed."""
        if self._away is None or not self._recent or reading.mark >= self._recent[-1].mark:
            return False
        return not self._away / 2 <= missing <= 2 * self._away

    def _is_late(self, reading: Reading) -> bool:
        """A reading that was repeated or overtaken. After a restart, the values are new."""
        earlier = [other.samples for other in self._recent if other.mark == reading.mark]
        if earlier:
            return str(reading.samples) in map(str, earlier)  # as text, NaN equals itself
        return self._by_time or reading.mark > min(other.mark for other in self._recent)

    def _jump(self, clock: Clock, held: Reading) -> Segment:
        missing = clock.missing(held)
        if not self._runs_on(clock, held):
            self._log.notify("the sensor's counter or clock started again; going on from there")
            missing = self._away or 0
        self._recent.clear()
        return self._accept(clock.restarted(), held, missing)
