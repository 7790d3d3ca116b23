"""The runs that a node follows and has followed, and when a candidate may take their place."""

from dataclasses import dataclass, field
from enum import Enum, auto
from math import inf, isnan

from chaoslink.stream.ordering.candidate import LONG_QUIET, QUIET, Candidate, RunPosition
from chaoslink.stream.ordering.pauses import Pauses
from chaoslink.stream.protocol.arrivals import Arrival
from chaoslink.stream.protocol.frames import Frame

# In samples; smaller frames count as this size, or a brief outage would leave the window.
SMALL_FRAME = 4
REMEMBERED_RUNS = 1024  # a device that sleeps may begin a run at every wake
_FEWEST_PAUSES = 2  # that show a pace, since the first may be cut short by the node's own start


@dataclass(eq=False)
class FollowedRun(RunPosition):
    pauses: Pauses = field(default_factory=Pauses)
    first_frame: Frame | None = None  # the start of the one with sample 0, if that came

    def add(self, arrival: Arrival) -> None:
        at, frame = arrival
        self.head = max(self.head, frame.seq + len(frame.y))
        if not frame.flat_out:
            self.pauses.observe(at)
        if frame.seq == 0 and len(frame.y) and self.first_frame is None:
            self.first_frame = frame.but(y=frame.y[:1].copy(), sigma=None)

    def starts_again_with(self, frame: Frame) -> bool:
        """Whether the frame has a sample 0 of this run that is no copy of the one before."""
        first = self.first_frame
        if frame.seq or first is None or not len(frame.y):
            return False
        if isnan(frame.sent) or isnan(first.sent):
            return frame.y[:1].tobytes() != first.y.tobytes()
        return frame.sent != first.sent


class Case(Enum):
    """What a candidate is, in relation to the present stream."""

    UNCONFIRMED = auto()
    REJECTED = auto()  # late frames, or ones after which the present stream went on
    CUT_SHORT = auto()  # unconfirmed, but maybe complete: a tiny run, or an end after a gap
    UNOPPOSED = auto()  # there is no live stream
    ACROSS_GAP = auto()  # the present stream itself, after a gap that may be filled
    GOING_BACK = auto()  # a run that was left
    TAKEOVER = auto()  # another run, a restart, or a jump too far to fill


class Runs:
    def __init__(self, gap_limit: int, window_frames: int, keep_late: bool) -> None:
        self.present = FollowedRun("", 0.0, 0)  # no frame has this dt
        self.earlier: dict[str, FollowedRun] = {}
        self.window = 0  # samples on each side of the present head
        self.last_heard = -inf
        self.ended = False
        self._streams = 0  # that have begun
        self._gap_limit, self._window_frames, self._keep_late = gap_limit, window_frames, keep_late

    def begin(self, run: FollowedRun, frame_size: int) -> None:
        if self._streams:
            self.earlier[self.present.run] = self.present
        self.earlier.pop(run.run, None)
        if len(self.earlier) > REMEMBERED_RUNS:
            del self.earlier[next(iter(self.earlier))]
        window = self._window_frames * max(frame_size, SMALL_FRAME)
        self.present, self.window = run, min(window, max(self._gap_limit, frame_size))
        self._streams += 1

    def run_of(self, frames: Frame | Candidate) -> FollowedRun | None:
        if self.present.is_run_of(frames):
            return self.present
        earlier = self.earlier.get(frames.run)
        return earlier if earlier and earlier.is_run_of(frames) else None

    def due(self, candidate: Candidate) -> float:
        """When it is adopted, or dropped if it is REJECTED, unless more frames come first."""
        at = candidate.held[-1].at
        if candidate.full:  # waiting would lose frames, so only the stream's own pace counts
            quiet = long_quiet = self.present.pauses.quiet()
        else:
            quiet, long_quiet = self._quiet, self._long_quiet
        match self.case(candidate):
            case Case.UNCONFIRMED:
                return inf
            case Case.REJECTED:
                return at + long_quiet
            case Case.CUT_SHORT:
                return max(at + QUIET, self.last_heard + quiet)
            case Case.UNOPPOSED | Case.ACROSS_GAP:
                return at
            case Case.GOING_BACK:
                return max(at, self.last_heard + long_quiet)
            case Case.TAKEOVER:
                return max(at, self.last_heard + quiet)

    def case(self, candidate: Candidate) -> Case:
        if not candidate.streak or (candidate.behind and not self._is_restart(candidate)):
            return Case.REJECTED
        if not candidate.confirmed:
            return Case.CUT_SHORT if self._may_be_complete(candidate) else Case.UNCONFIRMED
        if self.lies_across_gap(candidate):
            return Case.ACROSS_GAP
        cannot_wait = candidate.full and candidate.held[-1].frame.flat_out
        if not self._streams or self.ended or cannot_wait:
            return Case.UNOPPOSED
        return Case.GOING_BACK if candidate.run in self.earlier else Case.TAKEOVER

    def is_worth_following(self, candidate: Candidate) -> bool:
        """A node that owes every reading follows even a single frame."""
        return candidate.confirmed or (self._keep_late and candidate.samples > 0)

    def lies_across_gap(self, candidate: Candidate) -> bool:
        """Whether it is the stream itself, on the far side of a gap that may be filled."""
        head = self.present.head
        if not self.present.is_run_of(candidate) or candidate.head <= head:
            return False
        return -self.window <= candidate.first - head <= self._gap_limit

    @property
    def _quiet(self) -> float:
        """A node's first stream may be a slow one that has yet to show its pace."""
        pauses = self.present.pauses
        is_new = self._streams == 1 and len(pauses) < _FEWEST_PAUSES and not self.ended
        return pauses.quiet(LONG_QUIET if is_new else QUIET)

    @property
    def _long_quiet(self) -> float:
        return max(LONG_QUIET, 2 * self.present.pauses.quiet())

    def _may_be_complete(self, candidate: Candidate) -> bool:
        """Whether no more frames may ever come to confirm it."""
        last, present = candidate.held[-1].frame, self.present
        tiny_run = candidate.samples > 0 and candidate.first == 0
        end_after_gap = present.is_run_of(candidate) and last.end and last.seq > present.head
        owed = self.is_worth_following(candidate) and not last.flat_out
        return tiny_run or end_after_gap or owed

    def _is_restart(self, candidate: Candidate) -> bool:
        """Whether frames whose numbers have passed begin their run again, and are not just late."""
        if not candidate.confirmed:
            return False
        if self.present.is_run_of(candidate):
            from_start = 2 * candidate.samples >= candidate.head  # half of all since sample 0
            if from_start or self.present.head - candidate.head > self._gap_limit:
                return True
        outlasts_stream = candidate.held[-1].at - self.last_heard >= self._long_quiet
        return candidate.full or (outlasts_stream and len(candidate.streak) >= self._window_frames)
