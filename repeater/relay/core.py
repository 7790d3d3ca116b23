"""The relay: a receiver that publishes its stream with the gaps filled.

Regenerating, it publishes estimates: each sample number at most once, in order, and only with
lock. Filling, it publishes every sample as it came, even a late one, and predicts only the lost.
The holdover limit counts from the last sample that no relay predicted, so it does not add up along
a chain.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from chaoslink.arrays import Flags, Floats
from chaoslink.learned import ONLINE, is_learned
from chaoslink.stream.ordering.confirmation import StreamStart
from chaoslink.stream.protocol.accounting import Cause, readings_in
from chaoslink.stream.protocol.arrivals import Arrival
from chaoslink.stream.protocol.frames import Batch, Block, Frame
from chaoslink.stream.protocol.limits import MAX_SAMPLES_WITH_SIGMA
from chaoslink.stream.protocol.telemetry import LockState, Status, Trace
from receiver.core import Receiver
from receiver.settings import ReceiverSettings
from receiver.streaming.intake import Intake, Step, TracedBlock
from repeater.relay import framing
from repeater.relay.copies import CopyFilter, parts
from repeater.relay.forwarding import Forwarding
from repeater.relay.holdover import Holdover
from repeater.relay.settings import RelaySettings
from repeater.relay.unlocked import UnlockedPredictions, WireComparison

WAIT = 0.03  # seconds for a missing frame; the model can stand in for it, and a subscriber waits


class Relay:
    def __init__(
        self, settings: ReceiverSettings, relay: RelaySettings | None = None, name: str = "relay"
    ) -> None:
        relay = relay or RelaySettings()
        self.fills = relay.mode_for(settings.system) == "fill"
        self.intake = Intake(settings, relay, name, WAIT, keep_all=self.fills)
        self.account = self.intake.account
        self._gap_limit = relay.gap_limit
        learns = self._learns = settings.system.lower() == ONLINE
        self._predicts_overdue = not self.fills or settings.holdover is not None
        # A model that learns as it goes moves its limit, so only it knows the limit at each sample.
        self._applies_limit = not learns or settings.holdover is not None
        self._holdover = Holdover()
        self._copies = CopyFilter(self.account)
        self._unlocked = UnlockedPredictions() if is_learned(settings.system) else None
        self._wire = WireComparison()
        self._start = StreamStart("", 0.0, 0, 1)
        self._next = 0  # every sample before this one is published or withheld
        self._measured = 0  # one past the last sample that no relay predicted
        self._ahead: list[Floats] = []  # estimates and sigmas that the receiver has yet to reach
        self._frame_size = 1  # of the latest frame; predictions go out in frames of this size
        self._announced = False  # whether the next node has had a frame of this run
        self._regenerated = 0  # readings whose estimates were published
        self._leaving: list[Batch] = []
        self._traces: list[Trace] = []
        self._counts = {"published": 0, "predicted": 0, "withheld": 0, "holdovers": 0}

    def push(self, batch: Batch) -> None:
        self._take(self.intake.follow(batch))

    def pop(self, now: float) -> list[Batch]:
        """The frames to publish, with `at` set to when each was ready."""
        self._take(self.intake.expire(now))
        if self._holdover.due <= now < inf and self.intake.receiver:
            self._predict(now, self.intake.receiver)
        leaving, self._leaving = self._leaving, []
        self.account.passed = self._copies.passed + self._regenerated
        return leaving

    def next_due(self) -> float | None:
        if self._leaving:
            return self._leaving[0].at.item(0)
        buffered = self.intake.next_due()
        due = min(self._holdover.due, inf if buffered is None else buffered)
        return due if due < inf else None

    def traces(self) -> list[Trace]:
        """The traces since the last call. In holdover their estimates are those that went out."""
        traces, self._traces = self._traces, []
        return traces

    def change(self, values: Mapping[str, Any]) -> int:
        seq = self.intake.change(values)
        self._holdover.forget()
        return seq

    def status(self) -> Status:
        status = self.intake.status() | self._counts
        status |= {
            "kind": "relay",
            "mode": "fill" if self.fills else "regenerate",
            "lead": self._lead(),
        }
        if self._ahead and self._holdover.due < inf:
            status["state"], status["locked"] = LockState.HOLDOVER.name.lower(), False
            status["t"] = self._time(self._next)
        return status

    def _time(self, seq: int) -> float:
        return self.intake.buffer.origin + seq * self._start.dt

    def _lead(self) -> int:
        return self._next - self.intake.position

    def _take(self, steps: Iterator[Step]) -> None:
        for step in steps:
            if isinstance(step, TracedBlock):
                self._repeat(step.trace, step.frames)
            elif isinstance(step, StreamStart):
                self._open(step)
            else:
                self._pass_late(step)

    def _pass_late(self, late: Arrival) -> None:
        new = parts(late.frame, self._copies.pass_new(late.frame), MAX_SAMPLES_WITH_SIGMA)
        for frames in Batch.gather(list(new), late.at):
            self._publish(framing.as_measured(frames, self.intake.buffer.origin))

    def _open(self, start: StreamStart) -> None:
        reached = self._next - sum(predictions.shape[1] for predictions in self._ahead)
        goes_on = start.run == self._start.run and reached <= start.seq
        if goes_on:
            self._counts["withheld"] += max(start.seq - self._next, 0)  # a gap too long to fill
        self._unlocked = self._unlocked and UnlockedPredictions()
        self._wire = WireComparison()
        self._copies.open(start)
        if not (goes_on and start.seq < self._next):
            self._next, self._announced = start.seq, False
        self._start, self._measured, self._ahead = start, start.seq, []
        self._holdover.stop()

    def _repeat(self, trace: Trace, came: Batch) -> None:
        stop = trace.seq + len(trace.received)
        behind = stop <= self._next  # all of it was predicted already
        if len(trace.received):
            if self.fills:
                self._copies.pass_in_order(came)
            elif trace.seq < self._next:  # predictions have gone out in their place
                self.account.drop(Cause.LATE, readings_in(trace.received[: self._next - trace.seq]))
            if self.fills or not behind:
                self._publish_trace(trace, came, stop)
            elif not came.predicted.item(-1) and not np.isnan(trace.received[-1]):
                self._measured = stop
            self._traces.append(self._as_published(trace) if self._ahead else trace)
        if self.intake.ended:
            self._close(came)
        if self.intake.ended or came.flat_out or not self._predicts_overdue or self.intake.refusal:
            self._holdover.stop()
        else:
            self._frame_size = came.count.item(-1)
            silent = behind and not self.fills  # so predictions must go on
            self._holdover.stand_by(came.at.item(-1), self.intake.rate_estimator, silent)

    def _publish_trace(self, trace: Trace, came: Batch, stop: int) -> None:
        size, origin = self._start.frame_size, self.intake.buffer.origin
        if self.fills:
            useful = self._useful(self._unlocked, trace, came) if self._unlocked else None
            frames = framing.filled(trace, came, self._next, size, origin, useful)
        else:
            frames = framing.regenerated(trace, came, self._next, size, origin)
        frames = self._within_limit(frames, trace)
        if not self.fills:
            self._count_regenerated(trace, frames)
        new = len(frames.y)
        if trace.seq < self._next:
            new = int(np.count_nonzero(frames.numbers() >= self._next))
        self._counts["withheld"] += max(stop - self._next, 0) - new
        self._next = max(self._next, stop)
        self._publish(frames)

    def _count_regenerated(self, trace: Trace, frames: Batch) -> None:
        """A reading has passed if its estimate goes out."""
        passed = readings = readings_in(trace.received[max(self._next - trace.seq, 0) :])
        if len(frames.y) < len(trace.received):
            passed = readings_in(trace.received[frames.numbers() - trace.seq])
        self._regenerated += passed
        self.account.drop(Cause.NO_LOCK, readings - passed)

    def _useful(self, unlocked: UnlockedPredictions, trace: Trace, came: Batch) -> Flags:
        if not self._learns:
            return unlocked.useful(trace, came, self._limit())
        maturity = self.intake.receiver.estimator.maturity if self.intake.receiver else None
        useful = unlocked.useful(trace, came, maturity.longest_gap if maturity else 0)
        useful[: max(self._start.seq + maturity.since - trace.seq, 0) if maturity else None] = False
        return useful & self._wire.model_leads(trace)

    def _within_limit(self, frames: Batch, trace: Trace) -> Batch:
        if not len(frames):
            return frames
        if not np.count_nonzero(frames.predicted):
            self._measured = frames.seq.item(-1) + frames.count.item(-1)
            return frames
        stops = np.where(frames.predicted, self._measured, frames.seq + frames.count)
        measured = np.maximum.accumulate(stops)
        self._measured = measured.item(-1)
        keep = ~frames.predicted | (frames.seq - measured < self._limit())
        if self.fills:  # an upstream relay's prediction is a sample that arrived
            keep |= np.isfinite(trace.received[frames.seq - trace.seq])
        return frames if keep.all() else frames.select(keep)

    def _limit(self) -> float:
        return _holdover_limit(self.intake.receiver) if self._applies_limit else inf

    def _as_published(self, trace: Trace) -> Trace:
        ahead = np.concatenate(self._ahead, axis=1)
        count = min(ahead.shape[1], len(trace.estimate))
        self._ahead = [ahead[:, count:]] if count < ahead.shape[1] else []
        estimate, sigma, state = trace.estimate.copy(), trace.sigma.copy(), trace.state.copy()
        estimate[:count], sigma[:count] = ahead[:, :count]
        state[:count] = LockState.HOLDOVER
        return replace(trace, estimate=estimate, sigma=sigma, state=state)

    def _predict(self, now: float, receiver: Receiver) -> None:
        lead, size = self._lead(), self._frame_size
        room = min(self._gap_limit - lead, self._measured + _holdover_limit(receiver) - self._next)
        ahead = self._holdover.forecast(now, self.intake.rate_estimator, receiver, lead, room, size)
        if ahead is None:
            return
        y, sigma = ahead.estimate, self.intake.upstream.held(ahead.sigma, ahead.gain)
        self._ahead.append(np.stack((y, sigma)))
        if self.fills:
            y, sigma = framing.on_received_scale(y, sigma, ahead.gain, ahead.offset)
        self._counts["holdovers"] += not lead
        block = Block(self._start.run, self._next, self._time(self._next), self._start.dt, y)
        self._next += len(y)
        for frames in framing.predicted(block, size, now, sigma):
            self._publish(frames)

    def _publish(self, frames: Batch) -> None:
        if len(frames):
            self._announced = True
            self._counts["published"] += len(frames.y)
            self._counts["predicted"] += int(frames.count.dot(frames.predicted))
            self._leaving.append(frames)

    def _close(self, came: Batch) -> None:
        """Open the run first if need be: a receiver ignores the end of an unconfirmed run."""
        run, dt, first, _ = self._start
        marks = [(self._next, True)]
        if not self._announced:
            marks.insert(0, (max(first, self._next - self._gap_limit), False))
        markers = [
            Frame(run, seq, self._time(seq), dt, np.empty(0), flat_out=came.flat_out, end=end)
            for seq, end in marks
        ]
        self._leaving += Batch.gather(markers, came.at.item(-1))


def _holdover_limit(receiver: Receiver | None) -> int:
    """How many samples in a row may be predicted."""
    return 0 if receiver is None or receiver.settings.holdover == 0 else receiver.holdover_samples


def make_relay(
    settings: ReceiverSettings, relay: RelaySettings, name: str = "relay"
) -> Relay | Forwarding:
    return Forwarding(relay, name) if relay.forward else Relay(settings, relay, name)
