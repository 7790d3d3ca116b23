"""The first release's clocks of a live sensor: how many samples are missing before a reading.

Clocks are immutable: `after` returns a new one, so a doubtful reading can be tried and discarded.
A negative number missing means that the reading comes from before the last one.
"""

from dataclasses import dataclass, replace
from math import ceil, floor, isnan, log, log2, log10, nan
from typing import Protocol, Self

from chaoslink.compat.readers import Reading

_DRIFT_GAIN = 0.1  # share of a reading's lateness taken as drift: jitter averages out over ten
_SMALLEST_WRAP = 8  # a counter that drops from below this has restarted: none has under 4 bits
_WRAP_STEP = 1 / 8  # share of its range that a counter may skip as it wraps; more is a restart
_FARTHEST = 1e18  # samples; keeps the lateness of an absurd time a finite whole number
_UNITS = (1.0, 1e-3, 1e-6, 1e-9)  # seconds in the units that devices count time in
_UNIX_TIME = 1e9, 4e9  # seconds: the years 2001 to 2096


class Clock(Protocol):
    def missing(self, reading: Reading) -> int: ...

    def after(self, reading: Reading) -> Self: ...

    def restarted(self) -> Self: ...


@dataclass(frozen=True)
class Counter:
    """It counts samples, or messages that hold several, and may wrap at a power of 2 or 10."""

    last: float = nan
    size: int = 1  # samples in the last reading
    counts_messages: bool = False

    def _rise(self, mark: float) -> int:
        if mark < self.last and self.last >= _SMALLEST_WRAP:
            limit: float = min(2 ** floor(log2(self.last) + 1), 10 ** floor(log10(self.last) + 1))
            if mark >= 0 and mark + limit - self.last <= max(limit * _WRAP_STEP, self.size):
                return round(mark + limit - self.last)
        return round(mark - self.last)

    def missing(self, reading: Reading) -> int:
        if isnan(self.last):
            return 0
        rise = self._rise(reading.mark)
        by_message = self.counts_messages or 0 < rise < self.size
        return (rise - 1) * self.size if by_message else rise - self.size

    def after(self, reading: Reading) -> Self:
        short = not isnan(self.last) and 0 < self._rise(reading.mark) < self.size
        return type(self)(reading.mark, len(reading.samples), self.counts_messages or short)

    def restarted(self) -> Self:
        return replace(self, last=nan)


@dataclass(frozen=True)
class Timer:
    """It follows a clock that jitters, drifts or is coarser than the samples."""

    dt: float
    unit: float | None = None  # seconds in a unit of the marks; else found from their size
    slack: float = 0.5  # samples by which a reading may be late
    last: float = nan
    due: float = 0.0  # samples from the last mark to the next reading

    def _unit(self, reading: Reading) -> float | None:
        if self.unit or reading.stamped:
            return self.unit or 1.0
        for unit in _UNITS:
            if _UNIX_TIME[0] <= reading.mark * unit < _UNIX_TIME[1]:
                return unit
        if not (step := reading.mark - self.last) > 0:
            return None
        return min(_UNITS, key=lambda unit: abs(log(step / max(self.due, 1) / self.dt) + log(unit)))

    def _lateness(self, reading: Reading) -> float:
        if isnan(self.last):
            return 0.0
        return (reading.mark - self.last) * (self._unit(reading) or 1.0) / self.dt - self.due

    def missing(self, reading: Reading) -> int:
        late = min(max(self._lateness(reading), -_FARTHEST), _FARTHEST)
        if reading.mark < self.last:
            return min(ceil(late), -1)
        return round(late) if late > self.slack else 0

    def after(self, reading: Reading) -> Self:
        late = self._lateness(reading) - self.missing(reading)
        if reading.mark != self.last:
            late -= _DRIFT_GAIN * min(max(late, -self.slack), self.slack)
        due = len(reading.samples) - late
        return type(self)(self.dt, self._unit(reading), self.slack, reading.mark, due)

    def restarted(self) -> Self:
        return replace(self, last=nan)
