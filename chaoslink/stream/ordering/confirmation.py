"""Decides which frames belong to the stream that a node follows.

A frame passes at once if it has the stream's `run` and `dt` and lies within a window around the
newest sample. Any other frame is held as a candidate for a new stream. A candidate is confirmed
by CONFIRMING_FRAMES different frames in a row, and dropped once as many frames of the present
stream have come after it. The table in candidate.py says when it replaces the stream. Its frames
then pass, so confirming loses nothing.
"""

from collections import deque
from math import inf, isclose
from statistics import median_low
from typing import NamedTuple

import numpy as np

from chaoslink.moves import renamed
from chaoslink.stream.ordering.candidate import (
    CONFIRMING_FRAMES,
    MAX_CANDIDATES,
    MAX_HELD_FRAMES,
    MAX_HELD_SAMPLES,
    WAITS,
    Candidate,
    Case,
)
from chaoslink.stream.protocol.arrivals import Arrival, arrivals, part, regather
from chaoslink.stream.protocol.frames import Batch, Frame

# In samples; the longest gap that is filled in, at some 10 ms of a receiver's time.
GAP_LIMIT = 100_000
WINDOW_FRAMES = 64  # on each side of the newest sample: twice the jitter buffer's default depth
# In samples; smaller frames count as this size, or a brief outage would leave the window.
SMALL_FRAME = 4
DT_TOLERANCE = 1e-5  # relative; a sender may take dt as the difference of two rounded times
_SETTLING_FRAMES = 2 * CONFIRMING_FRAMES  # enough to confirm a run despite a copy or a stray
_WORTH_SPLITTING = 4 * _SETTLING_FRAMES  # frames; for fewer, a loop over all is as quick
_REMEMBERED_RUNS = 8  # more than the sources that could share one address by mistake


class StreamStart(NamedTuple):
    """The frames after this do not continue those before it."""

    run: str
    dt: float
    seq: int
    frame_size: int


def _is_end_marker(frame: Frame) -> bool:
    return frame.end and not len(frame.y)


class RunFilter:
    @renamed(reach="window_frames")
    def __init__(
        self,
        gap_limit: int = GAP_LIMIT,
        window_frames: int = WINDOW_FRAMES,
        keep_late: bool = False,
    ) -> None:
        """With `keep_late`, frames of the stream that lag behind the window pass in the end."""
        self.strays = 0  # frames dropped because nothing confirmed them
        self.head = 0  # one past the newest sample that has passed
        self._gap_limit = gap_limit
        self._keep_late = keep_late
        self._window_frames = window_frames
        self._run: str | None = None
        self._dt = 0.0
        self._window = 0  # samples
        self._last_heard = -inf
        self._ended = False
        self._earlier_runs: deque[str] = deque(maxlen=_REMEMBERED_RUNS)
        self._candidates: list[Candidate] = []
        self._passed: list[Arrival | StreamStart] = []

    def admit(self, batch: Batch) -> list[Batch]:
        """The frames that may pass, with any held ones that they confirm."""
        return [item for item in self.screen(batch) if isinstance(item, Batch)]

    def poll(self, now: float) -> list[Batch]:
        """The held frames of candidates whose wait is over by now."""
        return [item for item in self.expire(now) if isinstance(item, Batch)]

    def screen(self, batch: Batch) -> list[Batch | StreamStart]:
        """As `admit`, with a StreamStart wherever the stream breaks."""
        if not len(batch):
            return []
        if self._pass_whole(batch):
            return [batch]
        if len(batch) < _WORTH_SPLITTING:
            return self._screen_each(batch)
        # The first few frames usually settle a new run, and then the rest pass as one.
        passed = self._screen_each(part(batch, 0, _SETTLING_FRAMES))
        rest = part(batch, _SETTLING_FRAMES, len(batch))
        return passed + ([rest] if self._pass_whole(rest) else self._screen_each(rest))

    def expire(self, now: float) -> list[Batch | StreamStart]:
        """As `poll`, with a StreamStart wherever the stream breaks."""
        if not self._candidates:
            return []
        while (due := self.next_due()) is not None and due <= now:
            self._adopt(min(self._candidates, key=self._due), due)
        return self._collect()

    def next_due(self) -> float | None:
        """When a candidate will be adopted if nothing more arrives."""
        due = min(map(self._due, self._candidates)) if self._candidates else inf
        return due if due < inf else None

    def _pass_whole(self, batch: Batch) -> bool:
        """The fast path: pass the batch as one, if each of its frames would pass in turn."""
        if self._candidates or batch.run != self._run or batch.dt != self._dt:
            return False
        head = self._head_after_one(batch) if len(batch) == 1 else self._head_after_many(batch)
        if head is None:
            return False
        self.head, self._last_heard, self._ended = head, batch.at.item(-1), batch.end.item(-1)
        return True

    def _head_after_one(self, batch: Batch) -> int | None:
        seq = batch.seq.item()
        return max(self.head, seq + len(batch.y)) if abs(seq - self.head) <= self._window else None

    def _head_after_many(self, batch: Batch) -> int | None:
        """None unless each frame is in the window, or follows a gap that the batch confirms."""
        heads = np.maximum.accumulate(np.concatenate(([self.head], batch.seq + batch.count)))
        step = batch.seq - heads[:-1]
        outside = np.flatnonzero(np.abs(step) > self._window)
        if not len(outside):
            return int(heads[-1])
        confirming = outside[:, None] + np.arange(CONFIRMING_FRAMES)
        confirmed = (
            confirming[-1, -1] < len(batch)
            and batch.count[confirming].all()
            and step[confirming].min() >= 0
        )
        return int(heads[-1]) if confirmed and step[outside].max() <= self._gap_limit else None

    def _screen_each(self, batch: Batch) -> list[Batch | StreamStart]:
        for arrival in arrivals(batch):
            if not self._pass_or_hold(arrival, arrival.at) or not self._candidates:
                continue
            for candidate in list(self._candidates):
                candidate.streak.clear()
                candidate.contradictions += 1
                last_chance = self._ended and self._is_kept_as_late(candidate)
                if candidate.contradictions >= CONFIRMING_FRAMES or last_chance:
                    self._drop(candidate)
        return self._collect()

    def _pass_or_hold(self, arrival: Arrival, now: float) -> bool:
        """Pass or hold one frame; True if it passed."""
        frame = arrival.frame
        if self._is_current_run(frame) and abs(frame.seq - self.head) <= self._window:
            self.head = max(self.head, frame.seq + len(frame.y))
            self._last_heard, self._ended = max(self._last_heard, arrival.at), frame.end
            if frame.dt != self._dt:
                frame = frame._replace(dt=self._dt)
            self._passed.append(Arrival(now, frame))
            return True
        candidate = self._hold(arrival)
        if self._due(candidate) <= now:
            self._adopt(candidate, now)
        elif candidate.full:
            self._drop(candidate)
        return False

    def _is_current_run(self, frame: Frame | Candidate) -> bool:
        return frame.run == self._run and isclose(frame.dt, self._dt, rel_tol=DT_TOLERANCE)

    def _hold(self, arrival: Arrival) -> Candidate:
        frame = arrival.frame
        for candidate in self._candidates:
            same = frame.run == candidate.run and isclose(
                frame.dt, candidate.dt, rel_tol=DT_TOLERANCE
            )
            near = abs(frame.seq - candidate.head) <= max(self._gap_limit, self._window)
            if same and (near or (frame.end and not self._is_current_run(frame))):
                break
        else:
            self._make_room()
            candidate = Candidate(frame.run, frame.dt, frame.seq)
            self._candidates.append(candidate)
        candidate.held.append(arrival)
        candidate.head = frame.seq + len(frame.y)
        candidate.samples += len(frame.y)
        candidate.streak.add((frame.seq, len(frame.y), frame.end))
        return candidate

    def _make_room(self) -> None:
        while (
            len(self._candidates) >= MAX_CANDIDATES
            or sum(candidate.samples for candidate in self._candidates) > MAX_HELD_SAMPLES
            or sum(len(candidate.held) for candidate in self._candidates) > MAX_HELD_FRAMES
        ):
            self._drop(min(self._candidates, key=lambda candidate: len(candidate.streak)))

    def _drop(self, candidate: Candidate) -> None:
        self._candidates.remove(candidate)
        late = []
        if self._is_kept_as_late(candidate):
            late = [f for _, f in candidate.held if len(f.y) and f.seq + len(f.y) <= self.head]
        self._passed += [
            Arrival(self._last_heard, f._replace(dt=self._dt, end=False)) for f in late
        ]
        self.strays += len(candidate.held) - len(late)

    def _is_kept_as_late(self, candidate: Candidate) -> bool:
        return self._keep_late and self._is_current_run(candidate) and candidate.first < self.head

    def _due(self, candidate: Candidate) -> float:
        wait = WAITS[self._case(candidate)]
        at = candidate.held[-1].at
        return max(at + wait.after_candidate, self._last_heard + wait.after_stream)

    def _case(self, candidate: Candidate) -> Case:
        if not candidate.confirmed:
            return Case.CUT_SHORT if self._may_be_complete(candidate) else Case.UNCONFIRMED
        if self._lies_across_gap(candidate):
            return Case.ACROSS_GAP
        if self._run is None or self._ended or candidate.full:
            return Case.UNOPPOSED
        if candidate.run in self._earlier_runs or self._may_be_late_frames(candidate):
            return Case.GOING_BACK
        return Case.TAKEOVER

    def _may_be_complete(self, candidate: Candidate) -> bool:
        """Whether no more frames may ever come to confirm it."""
        last = candidate.held[-1].frame
        tiny_run = self._run is None and candidate.samples > 0 and candidate.first == 0
        end_after_gap = self._is_current_run(candidate) and last.end and last.seq > self.head
        return bool(candidate.streak) and (tiny_run or end_after_gap)

    def _may_be_late_frames(self, candidate: Candidate) -> bool:
        """Whether the candidate may be the stream's own frames, very late, and not a restart."""
        behind = (
            self._is_current_run(candidate) and 0 < self.head - candidate.head <= self._gap_limit
        )
        return behind and candidate.held[0].frame.seq > self._window

    def _lies_across_gap(self, candidate: Candidate) -> bool:
        """Whether it is the stream itself, on the far side of a gap that may be filled."""
        if not self._is_current_run(candidate) or candidate.head <= self.head:
            return False
        return -self._window <= candidate.first - self.head <= self._gap_limit

    def _adopt(self, candidate: Candidate, now: float) -> None:
        self._candidates.remove(candidate)
        self._drop_false_ends(candidate)
        if self._lies_across_gap(candidate):
            self.head = max(self.head, candidate.first)
        elif self._is_current_run(candidate) and not candidate.confirmed:
            self._keep_only_end(candidate)
        else:
            self._start_stream(candidate)
        for arrival in candidate.held:
            self._pass_or_hold(arrival, now)

    def _drop_false_ends(self, candidate: Candidate) -> None:
        """An end marker that more frames followed did not end the run."""
        *earlier, last = candidate.held
        kept = [arrival for arrival in earlier if not _is_end_marker(arrival.frame)]
        self.strays += len(earlier) - len(kept)
        candidate.held = [*kept, last]

    def _keep_only_end(self, candidate: Candidate) -> None:
        """An unconfirmed end beyond the gap limit closes the stream at its newest sample."""
        self.strays += len(candidate.held) - 1
        at, end = candidate.held[-1]
        candidate.held = [Arrival(at, end._replace(seq=self.head, y=end.y[:0]))]

    def _start_stream(self, candidate: Candidate) -> None:
        if self._run is not None and self._run != candidate.run:
            self._earlier_runs.append(self._run)
        if candidate.run in self._earlier_runs:
            self._earlier_runs.remove(candidate.run)
        size = median_low([len(frame.y) for _, frame in candidate.held if len(frame.y)] or [1])
        self._run, self._dt, self.head = candidate.run, candidate.dt, candidate.first
        window = self._window_frames * max(size, SMALL_FRAME)
        self._window = min(window, max(self._gap_limit, size))
        self._passed.append(StreamStart(candidate.run, candidate.dt, self.head, size))

    def _collect(self) -> list[Batch | StreamStart]:
        items: list[Batch | StreamStart] = []
        frames: list[Arrival] = []
        for item in self._passed:
            if isinstance(item, StreamStart):
                items += [*regather(frames), item]
                frames = []
            else:
                frames.append(item)
        self._passed = []
        return [*items, *regather(frames)]
