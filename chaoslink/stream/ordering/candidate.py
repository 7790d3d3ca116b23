"""Frames that may be the start of another stream, and how long each kind must wait to become it."""

from dataclasses import dataclass, field
from enum import Enum, auto
from math import inf
from typing import NamedTuple

from chaoslink.stream.protocol.arrivals import Arrival

CONFIRMING_FRAMES = 3  # one stray, or a stray and its neighbour, must not move a node
CONFIRMING_FRAMES_WITH_END = 2  # a run that was lost whole is only its opening and its end marker
QUIET = 0.25  # seconds of silence after which a source may have stopped: 25 frames by default
LONG_QUIET = 2.0  # seconds; long, so that two live sources do not take turns
MAX_CANDIDATES = 64  # this and the next two bound memory under a flood of strays
MAX_HELD_FRAMES = 4096
MAX_HELD_SAMPLES = 1 << 19


@dataclass(eq=False)
class Candidate:
    run: str
    dt: float
    head: int  # one past its latest sample
    held: list[Arrival] = field(default_factory=list)
    samples: int = 0
    # The different frames that have come since the present stream's last one.
    streak: set[tuple[int, int, bool]] = field(default_factory=set)
    contradictions: int = 0  # frames of the present stream that came after it

    @property
    def first(self) -> int:
        return min(frame.seq for _, frame in self.held)

    @property
    def confirmed(self) -> bool:
        ended = self.held[-1].frame.end
        return len(self.streak) >= (CONFIRMING_FRAMES_WITH_END if ended else CONFIRMING_FRAMES)

    @property
    def full(self) -> bool:
        return len(self.held) >= MAX_HELD_FRAMES or self.samples >= MAX_HELD_SAMPLES


class Case(Enum):
    """What a candidate is, in relation to the present stream."""

    UNCONFIRMED = auto()
    CUT_SHORT = auto()  # unconfirmed, but maybe complete: a tiny first run, or an end after a gap
    UNOPPOSED = auto()  # there is no live stream, or no room to hold more
    ACROSS_GAP = auto()  # the present stream itself, after a gap that may be filled
    GOING_BACK = auto()  # a run that was left, or the present one's frames come very late
    TAKEOVER = auto()  # another run, or a jump too far to fill


class Wait(NamedTuple):
    """Seconds that must pass before a candidate is adopted."""

    after_candidate: float  # since its own last frame
    after_stream: float = -inf  # since the present stream's last frame


WAITS = {
    Case.UNCONFIRMED: Wait(inf),
    Case.CUT_SHORT: Wait(QUIET, QUIET),
    Case.UNOPPOSED: Wait(0.0),
    Case.ACROSS_GAP: Wait(0.0),
    Case.GOING_BACK: Wait(0.0, LONG_QUIET),
    Case.TAKEOVER: Wait(0.0, QUIET),
}
