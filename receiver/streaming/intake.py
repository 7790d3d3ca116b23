"""A receiver on a stream: frames in any order go in, and traces of consecutive samples come out.

Wherever the stream breaks (a new run, or a jump that is too far to fill) a new Receiver starts.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.attractor import default_dt
from chaoslink.dynamics.system import load_system
from chaoslink.errors import InputError, printable
from chaoslink.learned import ONLINE, is_learned
from chaoslink.stream.ordering.confirmation import StreamStart
from chaoslink.stream.ordering.jitter_buffer import WAIT, JitterBuffer, OrderedBlock, Released
from chaoslink.stream.ordering.rate import RateEstimator
from chaoslink.stream.protocol.accounting import Cause, readings_in
from chaoslink.stream.protocol.arrivals import Arrival
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.telemetry import LockState, Status, Trace
from receiver.core import Receiver, Tracked, prepare
from receiver.laws import law_names
from receiver.settings import ReceiverSettings
from receiver.streaming.settings import IntakeSettings, ReceiverChange
from receiver.streaming.upstream import UpstreamError, combined, sample_sources

SLACK = 0.01  # seconds past the buffer's wait before a stream is overdue, so the buffer acts first
_MOST_NOTICES = 16  # kept where no node takes them, as in a simulation
_NOTHING_TO_CHANGE = "a learned model has no law and no γ to change"


class TracedBlock(NamedTuple):
    trace: Trace
    frames: Batch  # those that brought the samples, as in OrderedBlock


Step = StreamStart | TracedBlock | Arrival
"""One step of a stream. An Arrival is a late frame or a copy, and comes only with `keep_all`."""


class Intake:
    def __init__(
        self,
        settings: ReceiverSettings,
        stream: IntakeSettings | None = None,
        name: str = "receiver",
        default_wait: float = WAIT,
        keep_all: bool = False,
    ) -> None:
        """With `keep_all`, `follow` also gives late frames, and runs that the model refuses."""
        stream = stream or IntakeSettings()
        self._learned, self._keep_all = is_learned(settings.system), keep_all
        self._learns = settings.system.lower() == ONLINE
        if self._learned and stream.changes:
            raise InputError(f"{_NOTHING_TO_CHANGE}; leave out --changes")
        self.name = name
        self._turn = (
            0.0 if self._learned else load_system(settings.system, settings.parameters).turn
        )
        self.buffer = JitterBuffer(stream, default_wait, keep_late=keep_all)
        self.account = self.buffer.account
        self.rate_estimator = RateEstimator(self.buffer.wait + SLACK)
        self.receiver: Receiver | None = None
        self.upstream = UpstreamError()
        self.start: StreamStart | None = None  # of the stream that the receiver follows
        self.position = 0  # the next sample that the receiver will be given
        self.ended = False
        self.live = False  # set by a node: a paced stream then never waits for a training
        self.refusal: InputError | None = None  # why the present stream cannot be followed
        self.notices: deque[str] = deque(maxlen=_MOST_NOTICES)  # for a node to log
        self._settings = settings
        self._changes = deque(stream.changes)
        self._earlier = {"samples": 0, "lost": 0}  # in streams before this one
        self._skipped = 0
        self._t = 0.0
        self._now = -inf

    def push(self, batch: Batch) -> list[Trace]:
        return self._passed(self.follow(batch))

    def poll(self, now: float) -> list[Trace]:
        """What the buffer gives up waiting for by now. At infinity that is everything."""
        return self._passed(self.expire(now))

    def follow(self, batch: Batch) -> Iterator[Step]:
        """As `push`, with the breaks in the stream and the frames behind each trace."""
        head = self.buffer.run_filter.head
        yield from self._consume(self.buffer.push(batch))
        reached = self.buffer.run_filter.head
        if not batch.flat_out and not self.refusal and head != reached:
            skipped = max(reached - head - len(batch.y), 0)
            self.rate_estimator.observe(batch.at.item(-1), reached, skipped)

    def expire(self, now: float) -> Iterator[Step]:
        """As `poll`, in the form of `follow`."""
        self._now = now
        return self._consume(self.buffer.poll(now))

    def may_block(self, batch: Batch) -> bool:
        """A flat-out stream waits for each training, and so gives what a simulation gives."""
        return self._learns and (batch.flat_out or not self.live)

    @property
    def model_dt(self) -> float | None:
        """The interval that a model with equations is made for. A learned one refuses any other."""
        return None if self._learned or not self.receiver else default_dt(self.receiver.system)

    def next_due(self) -> float | None:
        return self.buffer.next_due()

    def change(self, values: Mapping[str, Any]) -> int:
        """Set `law` or reset `gamma` now. Returns the first sample that it applies to."""
        if self._learned:
            raise InputError(f"{_NOTHING_TO_CHANGE}; to use equations, restart with --system")
        try:
            self._apply(ReceiverChange.parse(self.position, values))
        except ValueError as error:
            raise InputError(str(error)) from None
        return self.position

    def prepare_change(self, values: Mapping[str, Any]) -> None:
        """Compile what `change` will need. It may run in another thread while samples pass."""
        if values.get("law") in law_names() and not self._learned:
            prepare(self._settings.model_copy(update={"law": values["law"]}))

    def status(self) -> Status:
        status: Status = {
            "node": self.name,
            "kind": "receiver",
            "t": self._t,
            "locked": False,
            "state": LockState.SEARCHING.name.lower(),
            "skipped": self._skipped,
            "late": self.buffer.late,
            "duplicates": self.buffer.duplicates,
            "strays": self.buffer.run_filter.strays,
            "waiting": len(self.buffer),
            **self._totals(),
            **self.account.status(),
        }
        if not self._learned:
            status["law"] = self._settings.law
            if not self.receiver:
                status["gamma"] = self._settings.gamma0
        if self._turn:  # the monitor needs it before the first trace
            status["turn"] = self._turn
        if self.start:
            status["run"], status["joined"] = self.start.run, self.start.seq
        if self.receiver:
            status |= self._receiver_status(self.receiver)
        if self.refusal:
            status["findings"], status["diagnosis"] = "refused", str(self.refusal)
        return status

    def _receiver_status(self, receiver: Receiver) -> Status:
        status = receiver.status() | self._totals()
        if "sigma" in status:
            own, gain = np.array([[receiver.sigma], [receiver.gain]])
            status["sigma"] = self.upstream.held(own, gain).item()
        if not self._learned:
            status["stable"] = ",".join(f"{low:.3g}:{high:.3g}" for low, high in receiver.stable)
        if rate := self.rate_estimator.rate:
            status["rate"] = rate
            status |= self._during_silence(receiver, rate)
        return status

    def _totals(self) -> dict[str, int]:
        if self.receiver is None:
            return dict(self._earlier)
        now = {"samples": self.receiver.samples, "lost": self.receiver.lost}
        return {name: self._earlier[name] + count for name, count in now.items()}

    def _during_silence(self, receiver: Receiver, rate: float) -> Status:
        """The receiver learns of a gap only when it closes, but status must not wait for that."""
        silent = self._now - self.rate_estimator.last_advance
        if self.ended or not self.rate_estimator.overdue_after < silent < inf:
            return {}
        holding = (
            receiver.state != LockState.SEARCHING and silent * rate < receiver.holdover_samples
        )
        state = LockState.HOLDOVER if holding else LockState.SEARCHING
        return {"state": state.name.lower(), "locked": False}

    def _passed(self, steps: Iterator[Step]) -> list[Trace]:
        """A receiver's output is its traces. A relay, which uses `follow`, counts its own."""
        blocks = [step for step in steps if isinstance(step, TracedBlock)]
        self.account.passed += sum(readings_in(block.frames.y) for block in blocks)
        return [block.trace for block in blocks if len(block.trace.received)]

    def _consume(self, items: list[Released]) -> Iterator[Step]:
        for item in items:
            if isinstance(item, OrderedBlock):
                self.ended = item.frames.end.item(-1)
                if self._keep_all or not self.refusal:
                    yield TracedBlock(self._trace(item), item.frames)
                else:
                    self.account.drop(Cause.REFUSED, readings_in(item.frames.y), logged=True)
            elif isinstance(item, Arrival) or self._open(item):
                yield item

    def _open(self, start: StreamStart) -> bool:
        """False if the stream is to be ignored."""
        run, self.ended = printable(start.run), False
        try:
            receiver, self.refusal = self._new_receiver(start.dt), None
        except InputError as error:
            receiver, self.refusal = None, error
            verb = "filling no gaps in" if self._keep_all else "ignoring"
            self.notices.append(f"{verb} run {run}: {error}")
            if not self._keep_all:
                return False
        if self.start and self.start.run == start.run:
            self._skipped += max(0, start.seq - self.position)
            self.notices.append(f"run {run} jumped from sample {self.position} to {start.seq}")
        else:
            self.notices.append(f"joined run {run} at sample {start.seq}")
        self._earlier = self._totals()
        self.receiver, self.start, self.position = receiver, start, start.seq
        self.rate_estimator = RateEstimator(self.buffer.wait + SLACK)
        self.upstream = UpstreamError()
        return True

    def _new_receiver(self, dt: float) -> Receiver:
        receiver = Receiver.from_settings(self._settings, dt, role=self.name)
        if self.receiver:
            receiver.resume(self.receiver)
        return receiver

    def _trace(self, ordered: OrderedBlock) -> Trace:
        block, frames = ordered
        declared = self.upstream.declared(block, frames)
        if self._learns and self.receiver:
            self.receiver.train_in_background(self.live and not frames.flat_out)
        if self.receiver is None:
            tracked = self._pass_by(block.y)
        elif self._changes:
            tracked = self._track_with_changes(self.receiver, block.seq, block.y, declared)
        else:
            tracked = _track(self.receiver, block.y, declared, slice(None))
        sigma = (
            tracked.sigma if declared is None else combined(tracked.sigma, declared, tracked.gain)
        )
        self.position, self._t = block.seq + len(block.y), block.t + len(block.y) * block.dt
        return Trace(
            self.name, *block, tracked.estimate, tracked.gamma, tracked.gain, tracked.state,
            sigma=sigma, offset=tracked.offset, source=sample_sources(block, frames),
        )  # fmt: skip

    def _track_with_changes(
        self, receiver: Receiver, seq: int, samples: Floats, declared: Floats | None
    ) -> Tracked:
        """Each planned change is made just before its sample."""
        pieces, done = [], 0
        while self._changes and self._changes[0].seq < seq + len(samples):
            change = self._changes.popleft()
            until = max(done, change.seq - seq)
            pieces.append(_track(receiver, samples, declared, slice(done, until)))
            self._apply(change)
            done = until
        return Tracked.join([*pieces, _track(receiver, samples, declared, slice(done, None))])

    def _pass_by(self, samples: Floats) -> Tracked:
        """Count the samples of a refused run, which has no estimates."""
        self._earlier["samples"] += len(samples)
        self._earlier["lost"] += int(np.count_nonzero(~np.isfinite(samples)))
        unknown = np.full(len(samples), nan)
        return Tracked.of(unknown, np.full(len(samples), LockState.SEARCHING, np.uint8), unknown)

    def _apply(self, change: ReceiverChange) -> None:
        if change.law is not None:
            if self.receiver:
                self.receiver.set_law(change.law)
            self._settings = self._settings.model_copy(update={"law": change.law})
        if change.gamma is not None:
            if self.receiver:
                self.receiver.reset_gamma(change.gamma)
            else:
                self._settings = self._settings.model_copy(update={"gamma0": change.gamma})


def _track(receiver: Receiver, samples: Floats, declared: Floats | None, part: slice) -> Tracked:
    if declared is None:
        return receiver.track(samples[part])
    return receiver.track_relayed(samples[part], declared[part])
