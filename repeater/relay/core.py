"""The relay: a receiver that publishes its stream with the gaps filled. Each mode is put together
here, from these stages:

    regenerate   Ordering → Estimation → Regeneration → Holdover → Framing
    fill         Ordering → Estimation → OpenGapHolding → GapFilling → Framing
    forward      RunSelection → CopyRemoval

If --holdover gives a time for which to predict, a filling relay does not wait for the end of a gap:
it has Holdover in place of OpenGapHolding. (The lock state HOLDOVER is a receiver's own long gap.)

When one frame is lost, Ordering holds the later ones for WAIT seconds, and then goes on with NaN in
its place. Estimation runs the model through the gap, which gives each lost sample an estimate and
an error bar. Regeneration takes those as they are, if the receiver has lock. GapFilling weighs them
against what the readings on both sides of the gap suggest. Holdover withholds any samples that it
has sent already, as it does when no later frame comes in time. Framing sends the rest in a frame
marked as predicted, unless the last reading is too long ago.
"""

from collections.abc import Mapping
from typing import Any

from chaoslink.errors import InputError
from chaoslink.stream.ordering.confirmation import StreamStart
from chaoslink.stream.ordering.jitter_buffer import BufferSettings
from chaoslink.stream.protocol.accounting import Account
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.telemetry import Status, Trace
from receiver.settings import ReceiverSettings
from receiver.streaming.intake import Intake
from receiver.streaming.stages.ordering import RunSelection
from receiver.streaming.stages.stage import Pipeline
from repeater.relay.settings import RelaySettings
from repeater.relay.stages.copies import CopyRemoval
from repeater.relay.stages.filling import Regeneration
from repeater.relay.stages.framing import Framing, PredictionLimit
from repeater.relay.stages.gaps import LONGEST_GAP, GapFilling
from repeater.relay.stages.holdover import Holdover
from repeater.relay.stages.open_gaps import OpenGapHolding

WAIT = 0.03  # seconds for a missing frame; the model can stand in for it, and a subscriber waits


class RelayCore:
    """Runs the stages of any mode, and keeps their output until it is fetched."""

    intake: Intake | None = None  # the stages that order and estimate, in a mode that has a model
    fills = False

    def __init__(
        self, stages: Pipeline[Batch, Batch | Trace], last: Framing | CopyRemoval, account: Account,
        labels: Status,
    ) -> None:  # fmt: skip
        self._stages, self._last, self.account, self._labels = stages, last, account, labels
        self._frames: list[Batch] = []
        self._traces: list[Trace] = []

    def push(self, batch: Batch) -> None:
        self._keep(self._stages.push(batch))

    def pop(self, now: float) -> list[Batch]:
        """The frames to publish, with `at` set to when each was ready."""
        self._keep(self._stages.poll(now))
        frames, self._frames = self._frames, []
        self.account.passed = self._last.passed
        return frames

    def next_due(self) -> float | None:
        return self._frames[0].at.item(0) if self._frames else self._stages.next_due()

    def traces(self) -> list[Trace]:
        """The traces since the last call. In holdover their estimates are those that went out."""
        traces, self._traces = self._traces, []
        return traces

    def change(self, values: Mapping[str, Any]) -> int:
        raise InputError(
            "a forwarding relay has no law and no γ; start it without --forward or --mode forward"
        )

    def status(self) -> Status:
        return self._stages.status() | {"kind": "relay"} | self._labels

    def _keep(self, output: list[Batch | Trace]) -> None:
        for item in output:
            if isinstance(item, Batch):
                self._frames.append(item)
            else:
                self._traces.append(item)


class Relay(RelayCore):
    """The two modes that have a model: regenerate and fill."""

    intake: Intake

    def __init__(
        self, settings: ReceiverSettings, relay: RelaySettings | None = None, name: str = "relay"
    ) -> None:
        relay = relay or RelaySettings()
        fills = self.fills = relay.mode_for(settings.system) == "fill"
        labels: Status = {"mode": "fill" if fills else "regenerate"}
        intake = self.intake = Intake(settings, relay, name, WAIT, keep_all=fills)
        ordering, estimation = intake.ordering, intake.estimation
        asks_holdover = settings.holdover is not None
        # A model that learns as it goes moves its limit, so only it knows the limit at each sample.
        limit = PredictionLimit(estimation, left_to_model=estimation.learns and not asks_holdover)
        framing = Framing(ordering, estimation, limit, relay.gap_limit)
        self._holdover = Holdover(estimation, framing, relay.gap_limit, keeps_readings=fills)

        if fills and not asks_holdover:
            closed = intake.stages.then(OpenGapHolding(LONGEST_GAP))
            stages = closed.then(GapFilling(intake.account)).then(framing)
        else:
            filling = GapFilling(intake.account, may_wait=False) if fills else Regeneration()
            stages = intake.stages.then(filling).then(self._holdover).then(framing)
        super().__init__(stages, framing, intake.account, labels)

    def change(self, values: Mapping[str, Any]) -> int:
        seq = self.intake.change(values)
        self._holdover.forecaster.forget()
        return seq


class Forwarding(RelayCore):
    """The baseline: noise, attenuation and gaps all pass on to the next hop."""

    def __init__(self, settings: BufferSettings, name: str = "relay") -> None:
        run_filter = settings.run_filter(keep_late=True)
        copy_removal = CopyRemoval(run_filter.account)
        stages = Pipeline[Batch, Batch | StreamStart](RunSelection(run_filter)).then(copy_removal)
        labels: Status = {"node": name, "mode": "forward", "forward": True}
        super().__init__(stages, copy_removal, run_filter.account, labels)


def make_relay(settings: ReceiverSettings, relay: RelaySettings, name: str = "relay") -> RelayCore:
    return Forwarding(relay, name) if relay.forward else Relay(settings, relay, name)
