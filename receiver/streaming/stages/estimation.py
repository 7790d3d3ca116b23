"""Estimate: a Receiver gives each sample an estimate, an error bar and a lock state.

A lost sample gets them too, from the model alone. Wherever the stream breaks, at a new run or at a
jump that is too far to fill, a new Receiver starts.
"""

from collections import Counter, deque
from collections.abc import Iterable
from math import inf, nan
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Codes, Floats, all_finite
from chaoslink.dynamics.attractor import default_dt
from chaoslink.dynamics.system import load_system
from chaoslink.errors import InputError, printable
from chaoslink.learned import ONLINE, is_learned
from chaoslink.stream.ordering.confirmation import StreamStart
from chaoslink.stream.ordering.jitter_buffer import OrderedBlock, Released
from chaoslink.stream.protocol.accounting import Cause, readings_in
from chaoslink.stream.protocol.arrivals import Arrival
from chaoslink.stream.protocol.frames import Batch, Block, Source
from chaoslink.stream.protocol.telemetry import LockState, Status, Trace, measured_or_lost
from receiver.core import Receiver, Tracked
from receiver.streaming.stages.changes import ChangeSchedule
from receiver.streaming.stages.ordering import Ordering
from receiver.streaming.stages.stage import ReceiveStage

_MOST_NOTICES = 16  # kept where no node takes them, as in a simulation
_LEAST_GAIN = 1e-12  # as for --gain; a dead signal has a gain of 0, which must not be divided by


class TracedBlock(NamedTuple):
    trace: Trace
    frames: Batch  # those that brought the samples, as in OrderedBlock


Estimated = StreamStart | TracedBlock | Arrival


class Estimation(ReceiveStage[Released, Estimated]):
    def __init__(
        self, name: str, changes: ChangeSchedule, ordering: Ordering, keep_refused: bool = False
    ) -> None:
        """With `keep_refused`, a run that the model refuses goes on, with no estimates."""
        system, parameters = changes.settings.system, changes.settings.parameters
        self._name, self._changes, self._ordering = name, changes, ordering
        self._keep_refused = keep_refused
        self._has_equations = not is_learned(system)
        self._turn = load_system(system, parameters).turn if self._has_equations else 0.0
        self.learns = system.lower() == ONLINE
        self.live = False  # set by a node: a paced stream then never waits for a training
        self.notices: deque[str] = deque(maxlen=_MOST_NOTICES)  # for a node to log
        self.refusal: InputError | None = None  # why the model refuses the latest run
        self.ended = False  # whether the latest run has ended
        # These belong to the stream that the receiver follows.
        self.start: StreamStart | None = None
        self.receiver: Receiver | None = None
        self.upstream = UpstreamError()
        self.rate_estimator = ordering.rate_estimator
        self.position, self._t = 0, 0.0  # the number and stream time of the next sample
        self._counts = Counter(samples=0, lost=0, skipped=0)  # without the present receiver's

    def push(self, item: Released) -> Iterable[Estimated]:
        if isinstance(item, OrderedBlock):
            self.ended = item.frames.end.item(-1)
            if self._keep_refused or not self.refusal:
                return [TracedBlock(self._trace(item), item.frames)]
            self._ordering.account.drop(Cause.REFUSED, readings_in(item.frames.y), logged=True)
            return ()
        return self._open(item) if isinstance(item, StreamStart) else [item]

    def may_block(self, batch: Batch) -> bool:
        """A flat-out stream waits for each training, and so gives what a simulation gives."""
        return self.learns and (batch.flat_out or not self.live)

    @property
    def model_dt(self) -> float | None:
        """The interval that a model with equations is made for. A learned one refuses any other."""
        return default_dt(self.receiver.system) if self._has_equations and self.receiver else None

    @property
    def holdover_limit(self) -> int:
        """How many samples in a row may be predicted."""
        if self.receiver is None or self.receiver.settings.holdover == 0:
            return 0
        return self.receiver.holdover_samples

    def status(self) -> Status:
        status: Status = {"node": self._name, "kind": "receiver", "t": self._t}
        status |= {"locked": False, "state": LockState.SEARCHING.name.lower()}
        if self._has_equations:
            status["law"] = self._changes.settings.law
            if not self.receiver:
                status["gamma"] = self._changes.settings.gamma0
        if self._turn:  # the monitor needs it before the first trace
            status["turn"] = self._turn
        if self.start:
            status["run"], status["joined"] = self.start.run, self.start.seq
        if self.receiver:
            status |= self._receiver_status(self.receiver)
        if self.refusal:
            status["findings"], status["diagnosis"] = "refused", str(self.refusal)
        return status | self._totals()

    def _open(self, start: StreamStart) -> list[StreamStart]:
        run, self.ended = printable(start.run), False
        try:
            receiver, self.refusal = self._new_receiver(start.dt), None
        except InputError as error:
            receiver, self.refusal = None, error
            verb = "filling no gaps in" if self._keep_refused else "ignoring"
            self.notices.append(f"{verb} run {run}: {error}")
            if not self._keep_refused:
                return []
        self._counts = self._totals()
        if self.start and self.start.run == start.run:
            self._counts["skipped"] += max(0, start.seq - self.position)
            self.notices.append(f"run {run} jumped from sample {self.position} to {start.seq}")
        else:
            self.notices.append(f"joined run {run} at sample {start.seq}")
        self.receiver, self.start, self.position = receiver, start, start.seq
        self.rate_estimator, self.upstream = self._ordering.rate_estimator, UpstreamError()
        return [start]

    def _new_receiver(self, dt: float) -> Receiver:
        receiver = Receiver.from_settings(self._changes.settings, dt, role=self._name)
        if self.receiver:
            receiver.resume(self.receiver)
        return receiver

    def _trace(self, ordered: OrderedBlock) -> Trace:
        block, frames = ordered
        declared = self.upstream.declared(block, frames)
        if self.receiver is None:
            tracked = self._without_estimates(block.y)
        else:
            if self.learns:
                self.receiver.train_in_background(self.live and not frames.flat_out)
            tracked = self._changes.track(self.receiver, block.seq, block.y, declared)
        sigma = (
            tracked.sigma if declared is None else combined(tracked.sigma, declared, tracked.gain)
        )
        self.position, self._t = block.seq + len(block.y), block.t + len(block.y) * block.dt
        return Trace(
            self._name, *block, tracked.estimate, tracked.gamma, tracked.gain, tracked.state,
            sigma=sigma, offset=tracked.offset, source=sample_sources(block, frames),
        )  # fmt: skip

    def _without_estimates(self, y: Floats) -> Tracked:
        self._counts.update(samples=len(y), lost=len(y) - readings_in(y))
        unknown = np.full(len(y), nan)
        return Tracked.of(unknown, np.full(len(y), LockState.SEARCHING, np.uint8), unknown)

    def _totals(self) -> Counter[str]:
        totals = self._counts.copy()
        if self.receiver:
            totals.update(samples=self.receiver.samples, lost=self.receiver.lost)
        return totals

    def _receiver_status(self, receiver: Receiver) -> Status:
        status = receiver.status()
        if "sigma" in status:
            own, gain = np.array([[receiver.sigma], [receiver.gain]])
            status["sigma"] = self.upstream.held(own, gain).item()
        if self._has_equations:
            status["stable"] = ",".join(f"{low:.3g}:{high:.3g}" for low, high in receiver.stable)
        if rate := self.rate_estimator.rate:
            status["rate"] = rate
            status |= self._during_silence(receiver, rate)
        return status

    def _during_silence(self, receiver: Receiver, rate: float) -> Status:
        """The receiver learns of a gap only when it closes, but status must not wait for that."""
        silent = self._ordering.now - self.rate_estimator.last_advance
        if self.ended or not self.rate_estimator.overdue_after < silent < inf:
            return {}
        holding = (
            receiver.state != LockState.SEARCHING and silent * rate < receiver.holdover_samples
        )
        state = LockState.HOLDOVER if holding else LockState.SEARCHING
        return {"state": state.name.lower(), "locked": False}


class UpstreamError:
    """A receiver locked to a relay follows that relay's errors too, and cannot see them. So its own
    error bar and the relay's are combined as independent errors are."""

    def __init__(self) -> None:
        self._latest = 0.0  # the sigma of the last sample that arrived, on the received scale

    def declared(self, block: Block, frames: Batch) -> Floats | None:
        """The relay's sigma at each sample, held across gaps; None if there is no relay."""
        if frames.sigma is None and not self._latest:
            return None
        stated = frames.sigmas()
        if len(stated) != len(block.y) or not all_finite(stated, block.y):
            stated = self._held_across_gaps(block, frames)
        if len(stated):
            self._latest = stated.item(-1)
        return stated

    def held(self, own: Floats, gain: Floats) -> Floats:
        """The error bars of estimates beyond the last block."""
        return combined(own, self._latest, gain) if self._latest else own

    def _held_across_gaps(self, block: Block, frames: Batch) -> Floats:
        stated = np.zeros(1 + len(block.y))  # the first entry stands for all before the block
        stated[0] = self._latest
        stated[1 + frames.numbers() - block.seq] = np.nan_to_num(frames.sigmas())
        arrived = np.where(np.isfinite(block.y), np.arange(1, len(stated)), 0)
        return stated[np.maximum.accumulate(arrived)]


def combined(own: Floats, upstream: Floats | float, gain: Floats) -> Floats:
    total: Floats = np.hypot(own, upstream / np.maximum(np.abs(gain), _LEAST_GAIN))
    return total


def sample_sources(block: Block, frames: Batch) -> Codes:
    """The Source of each sample."""
    if frames.source is None and not np.count_nonzero(frames.predicted):
        return measured_or_lost(block.y)
    sources = frames.sources().repeat(frames.count)
    if len(sources) == len(block.y) and all_finite(block.y, block.y):
        return sources
    if len(sources) < len(block.y):
        arrived, sources = sources, np.empty(len(block.y), np.uint8)
        sources[frames.numbers() - block.seq] = arrived
    sources[~np.isfinite(block.y)] = Source.PREDICTED
    return sources
