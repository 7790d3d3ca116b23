"""A live sensor's placed readings as one numbered stream."""

from dataclasses import KW_ONLY, dataclass
from math import isnan, nan
from operator import itemgetter

from chaoslink.errors import InputError
from chaoslink.readings.clocks.rules import Fate
from chaoslink.stream.protocol.accounting import Account, Cause
from chaoslink.stream.protocol.limits import MAX_SAMPLES

_MOST_REVERSED = 1_000_000  # readings that are held because the newest came first


@dataclass
class Segment:
    missing: int  # samples before these
    samples: list[float]
    _: KW_ONLY  # only a relay's rows state the rest
    sigma: list[float] | None = None  # beside the samples; NaN where unknown
    source: str | None = None  # one of SOURCE_NAMES, for all the samples


class Numbering:
    def __init__(self, account: Account) -> None:
        self.readings = self.lost = self.dropped = 0
        self.late: list[tuple[int, Segment]] = []  # each with its number
        self.next = 0  # the number of the next sample
        self._account = account
        self._placed: list[tuple[int, Segment]] = []  # that have no number yet
        self._last_empty: list[tuple[int, Segment]] = []  # if no reading has come since
        self._ready: list[Segment] = []
        self._shift: int | None = None  # from a place to a number

    def add(self, fate: int, place: int, segment: Segment) -> None:
        """One message."""
        if len(segment.samples) > MAX_SAMPLES:
            self._account.reject(Cause.LONG_LIST, _count_readings(segment.samples[MAX_SAMPLES:]))
            del segment.samples[MAX_SAMPLES:]
        count = _count_readings(segment.samples)
        self._account.taken += count
        number = self.next if self._shift is None else place + self._shift
        if fate == Fate.PLACED:
            self._placed.append((place, segment))
            self._last_empty = []
        elif fate == Fate.CORRECTION and number < self.next:
            self.late.append((number, segment))
        elif fate == Fate.EMPTY:
            self._last_empty = [(place, segment)]
        elif count:
            self.dropped += 1
            self._account.drop(Cause.COPY if fate == Fate.COPY else Cause.BAD_CLOCK, count)

    def add_lost(self, count: int) -> None:
        """Before the first place."""
        if count:
            self._ready.append(Segment(0, [nan] * count))
            self.next, self.lost = self.next + count, self.lost + count

    def start_again(self) -> None:
        """Later places go on from the last number."""
        self._ready, self._shift = self.release(), None

    def release(self, runs_backwards: bool = False, is_last: bool = False) -> list[Segment]:
        """In order. Readings whose turn has passed go into `late`."""
        placed = self._placed + (self._last_empty if is_last else [])
        if runs_backwards:
            if len(placed) > _MOST_REVERSED:
                raise InputError("the newest of over a million readings is first; give --recording")
            if not is_last:
                return []
            placed = [(-place - len(segment.samples), segment) for place, segment in placed]
            self._shift = None
        self._placed, self._ready, segments = [], [], self._ready
        self._last_empty = [] if is_last else self._last_empty
        for place, segment in sorted(placed, key=itemgetter(0)):
            self._shift = self.next - place if self._shift is None else self._shift
            number, count = place + self._shift, _count_readings(segment.samples)
            if number >= self.next:
                segment.missing, self.next = number - self.next, number + len(segment.samples)
                self.lost += segment.missing + len(segment.samples) - count
                self.readings += count
                segments.append(segment)
            elif number < 0:
                self._account.drop(Cause.LATE, count)
            elif count:
                self.readings, self.lost = self.readings + count, self.lost - count
                self.late.append((number, segment))
        return segments


def _count_readings(samples: list[float]) -> int:
    return len(samples) - sum(map(isnan, samples))
