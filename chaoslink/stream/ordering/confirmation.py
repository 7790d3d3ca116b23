"""Decides which frames belong to the stream that a node follows.

A frame passes at once if it has the stream's `run` and `dt` and lies within a window around the
newest sample. Any other frame is held as a candidate for a new stream. A candidate is confirmed
by CONFIRMING_FRAMES different frames in a row, and dropped once as many frames of the present
stream have come after it. `Runs.due` in runs.py says when it replaces the stream. Its frames
then pass, so confirming loses nothing.
"""

from collections.abc import Iterable
from math import inf
from statistics import median_low
from typing import NamedTuple

import numpy as np

from chaoslink.errors import printable
from chaoslink.stream.ordering.candidate import (
    CONFIRMING_FRAMES,
    MAX_CANDIDATES,
    MAX_HELD_FRAMES,
    MAX_HELD_SAMPLES,
    QUIET,
    Candidate,
)
from chaoslink.stream.ordering.pauses import Pauses
from chaoslink.stream.ordering.rate import WINDOW
from chaoslink.stream.ordering.runs import Case, FollowedRun, Runs
from chaoslink.stream.protocol.accounting import Account, Cause, readings_in
from chaoslink.stream.protocol.arrivals import Arrival, arrivals, part, regather
from chaoslink.stream.protocol.frames import Batch, Frame

# In samples; the longest gap that is filled in, at some 10 ms of a receiver's time.
GAP_LIMIT = 100_000
WINDOW_FRAMES = 64  # on each side of the newest sample: twice the jitter buffer's default depth
_SETTLING_FRAMES = 2 * CONFIRMING_FRAMES  # enough to confirm a run despite a copy or a stray
_WORTH_SPLITTING = 4 * _SETTLING_FRAMES  # frames; for fewer, a loop over all is as quick


class StreamStart(NamedTuple):
    """The frames after this do not continue those before it."""

    run: str
    dt: float
    seq: int
    frame_size: int


def _is_end_marker(frame: Frame) -> bool:
    return frame.end and not len(frame.y)


class RunFilter:
    def __init__(
        self,
        gap_limit: int = GAP_LIMIT,
        window_frames: int = WINDOW_FRAMES,
        keep_late: bool = False,
    ) -> None:
        """`keep_late` is for a node that owes every reading. Frames of the stream that lag behind
        the window then pass in the end, and so do a few frames after which all is quiet."""
        self.account = Account()
        self.account.at_end = self._drop_other_runs
        self.strays = 0  # frames dropped because nothing confirmed them
        self._gap_limit = gap_limit
        self._keep_late = keep_late
        self._runs = Runs(gap_limit, window_frames, keep_late)
        self._candidates: list[Candidate] = []
        self._passed: list[Arrival | StreamStart] = []

    @property
    def head(self) -> int:
        """One past the newest sample that has passed."""
        return self._runs.present.head

    @property
    def pauses(self) -> Pauses:
        return self._runs.present.pauses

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
            self._settle(min(self._candidates, key=self._runs.due), due)
        return self._collect()

    def next_due(self) -> float | None:
        """When a candidate will be adopted or dropped, if nothing more arrives."""
        due = min(map(self._runs.due, self._candidates)) if self._candidates else inf
        return due if due < inf else None

    def _pass_whole(self, batch: Batch) -> bool:
        """The fast path: pass the batch as one, if each of its frames would pass in turn."""
        present = self._runs.present
        if self._candidates or batch.run != present.run or batch.dt != present.dt:
            return False
        head = self._head_after_one(batch) if len(batch) == 1 else self._head_after_many(batch)
        if head is None:
            return False
        present.head = head
        self._runs.last_heard, self._runs.ended = batch.at.item(-1), batch.end.item(-1)
        if not batch.flat_out:
            for at in batch.at[-WINDOW:].tolist():
                present.pauses.observe(at)
        return True

    def _head_after_one(self, batch: Batch) -> int | None:
        seq, head = batch.seq.item(), self._runs.present.head
        return (
            max(head, seq + len(batch.y)) if seq and abs(seq - head) <= self._runs.window else None
        )

    def _head_after_many(self, batch: Batch) -> int | None:
        """None unless each frame is in the window, or follows a gap that the batch confirms."""
        if not batch.seq.all():  # sample 0 may be a restart
            return None
        heads = np.maximum.accumulate(np.concatenate(([self.head], batch.seq + batch.count)))
        step = batch.seq - heads[:-1]
        outside = np.flatnonzero(np.abs(step) > self._runs.window)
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
            self._notice_restart(arrival)
            if self._pass_or_hold(arrival, arrival.at):
                self._contradict_candidates()
        return self._collect()

    def _notice_restart(self, arrival: Arrival) -> None:
        """A source that starts again under its old name gives itself away by its first sample."""
        at, frame = arrival
        followed = self._runs.run_of(frame)
        if followed is None or not followed.starts_again_with(frame):
            return
        if followed is not self._runs.present:
            del self._runs.earlier[frame.run]
        elif at - self._runs.last_heard >= QUIET:
            self._contradict_candidates()
            self._start_stream(FollowedRun(frame.run, frame.dt, 0), [frame])

    def _contradict_candidates(self) -> None:
        for candidate in list(self._candidates):
            candidate.streak.clear()
            candidate.contradictions += 1
            last_chance = self._runs.ended and self._is_kept_as_late(candidate)
            if candidate.contradictions >= CONFIRMING_FRAMES or last_chance:
                self._drop(candidate)

    def _drop_other_runs(self) -> None:
        """Those that were held aside because the present stream was live."""
        for candidate in list(self._candidates):
            is_other = self._runs.run_of(candidate) is None
            if is_other and (candidate.contradictions or candidate.confirmed):
                self._drop(candidate)

    def _pass_or_hold(self, arrival: Arrival, now: float) -> bool:
        """Pass or hold one frame; True if it advanced or ended the present stream."""
        frame, present = arrival.frame, self._runs.present
        if present.is_run_of(frame) and abs(frame.seq - present.head) <= self._runs.window:
            advances = frame.end or frame.seq + len(frame.y) > present.head
            present.add(arrival)
            self._runs.last_heard = max(self._runs.last_heard, arrival.at)
            self._runs.ended = frame.end
            if frame.dt != present.dt:
                frame = frame.but(dt=present.dt)
            self._passed.append(Arrival(now, frame))
            return advances
        candidate = self._hold(arrival)
        if self._runs.due(candidate) <= now:
            self._settle(candidate, now)
        elif candidate.full:
            self._drop(candidate)
        return False

    def _hold(self, arrival: Arrival) -> Candidate:
        frame = arrival.frame
        followed = self._runs.run_of(frame)
        behind = followed is not None and frame.seq + len(frame.y) <= followed.head
        ends_other_run = frame.end and followed is not self._runs.present
        for candidate in self._candidates:
            near = abs(frame.seq - candidate.head) <= max(self._gap_limit, self._runs.window)
            same_side = candidate.is_run_of(frame) and candidate.behind == behind
            if same_side and (near or ends_other_run):
                break
        else:
            self._make_room()
            candidate = Candidate(frame.run, frame.dt, frame.seq, frame.seq, behind)
            self._candidates.append(candidate)
        candidate.add(arrival)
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
        kept, strays = self._is_kept_as_late(candidate), []
        for _, frame in candidate.held:
            if kept and len(frame.y) and frame.seq + len(frame.y) <= self.head:
                late = frame.but(dt=self._runs.present.dt, end=False)
                self._passed.append(Arrival(self._runs.last_heard, late))
            else:
                strays.append(frame)
        self._count_strays(candidate, strays)

    def _count_strays(self, candidate: Candidate, frames: list[Frame]) -> None:
        run, present = printable(candidate.run), printable(self._runs.present.run)
        if candidate.run == self._runs.present.run:
            cause = Cause.LATE if candidate.behind else Cause.STRAY
            detail = f"sample {candidate.first} with dt {candidate.dt:g}, at sample {self.head}"
        else:
            cause = Cause.LEFT_RUN if candidate.behind else Cause.OTHER_RUN
            detail = (
                f"run {run}, while this node follows run {present}" if present else f"run {run}"
            )
        self.strays += len(frames)
        self.account.drop(cause, sum(readings_in(frame.y) for frame in frames), detail)

    def _is_kept_as_late(self, candidate: Candidate) -> bool:
        is_present = self._runs.present.is_run_of(candidate)
        return self._keep_late and is_present and candidate.first < self.head

    def _settle(self, candidate: Candidate, now: float) -> None:
        case = self._runs.case(candidate)
        if case is Case.REJECTED:
            self._drop(candidate)
            return
        if case is not Case.ACROSS_GAP:
            for earlier in self._predecessors(candidate):
                self._adopt(earlier, now)
        self._adopt(candidate, now)

    def _predecessors(self, candidate: Candidate) -> list[Candidate]:
        """Streams that were over when it began, and were only waiting their turn."""
        return [
            other
            for other in self._candidates[: self._candidates.index(candidate)]
            if other.held[-1].at <= candidate.held[0].at
            and self._runs.case(other) is not Case.REJECTED
            and self._runs.is_worth_following(other)
        ]

    def _adopt(self, candidate: Candidate, now: float) -> None:
        if candidate not in self._candidates:  # dropped to make room, as another was adopted
            return
        self._candidates.remove(candidate)
        self._drop_false_ends(candidate)
        present, followed = self._runs.present, self._runs.run_of(candidate)
        if self._runs.lies_across_gap(candidate):
            present.head = max(present.head, candidate.first)
        elif followed is present and not self._runs.is_worth_following(candidate):
            self._keep_only_end(candidate)
        else:
            run = FollowedRun(candidate.run, candidate.dt, candidate.first)
            if followed and followed is not present and not candidate.behind:  # it goes on
                run.head = max(run.head, followed.head)
                run.pauses, run.first_frame = followed.pauses, followed.first_frame
            self._start_stream(run, (frame for _, frame in candidate.held))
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
        *others, (at, end) = candidate.held
        self._count_strays(candidate, [frame for _, frame in others])
        self.account.drop(Cause.STRAY, readings_in(end.y))
        candidate.held = [Arrival(at, end.but(seq=self.head, y=end.y[:0], sigma=None))]

    def _start_stream(self, run: FollowedRun, frames: Iterable[Frame]) -> None:
        for late in [candidate for candidate in self._candidates if candidate.behind]:
            self._drop(late)
        size = median_low([len(frame.y) for frame in frames if len(frame.y)] or [1])
        self._runs.begin(run, size)
        self._passed.append(StreamStart(run.run, run.dt, run.head, size))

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
