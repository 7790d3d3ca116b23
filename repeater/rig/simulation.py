"""A scenario in one process: the cores of every node, joined by function calls.

The stream runs flat out, as it does under `run --rate max`, so no node waits for a clock. Links
keep virtual time by sample number, at the scenario's rate.
"""

from collections.abc import Callable
from math import inf
from pathlib import Path
from typing import Any

from chaoslink.allocator import keep_freed_memory
from chaoslink.errors import InputError
from chaoslink.stream.protocol.frames import Batch, Block
from receiver.settings import ReceiverSettings
from receiver.streaming.intake import Intake
from receiver.streaming.model_saver import ModelSaver
from receiver.streaming.settings import IntakeSettings
from repeater.link.core import Link
from repeater.link.settings import LinkSettings
from repeater.monitor.analysis.core import Monitor
from repeater.relay.core import Relay, RelayCore, make_relay
from repeater.relay.settings import RelaySettings
from repeater.rig import records
from repeater.rig.node_plan import NodePlan
from repeater.rig.outcome import Outcome
from repeater.rig.scenario import Scenario, load_scenario
from repeater.rig.verdicts import store_outcome
from sender.core import Sender
from sender.oscillator import OscillatorSettings
from sender.settings import SenderSettings
from sender.sources import open_source

CHUNK = 1 << 17  # samples in one step, so that Python's share of the time is small
STATUSES = 200  # at least this many in a record, for the curves that are drawn from them


class Simulation:
    def __init__(self, scenario: Scenario) -> None:
        if scenario.endless:
            raise InputError("duration is forever, which only `run` can do; give a stream time")
        keep_freed_memory()
        source = open_source(scenario.sender[OscillatorSettings], scenario.sender[SenderSettings])
        self.scenario = scenario
        self.sender = Sender(source, scenario.timed().sender[SenderSettings])
        self.path = [_core(node, scenario.pace) for node in scenario.path]
        self.receivers = [
            Intake(node[ReceiverSettings], node[IntakeSettings], node.name)
            for node in scenario.receivers
        ]
        self._intakes = [*(c.intake for c in self.path if isinstance(c, Relay)), *self.receivers]
        self._savers = [ModelSaver(n[ReceiverSettings].save_model) for n in scenario.estimating]
        self.monitor = Monitor(order=[node.name for node in scenario.nodes])
        for intake in self._intakes:
            self.monitor.note_turn(intake.name, intake.status())

    def step(self, samples: int = CHUNK) -> None:
        """Send about that many samples down the chain. Call it until the sender has ended."""
        sent = self.sender.read(max(1, samples // self.sender.settings.frame))
        self.monitor.truth(Block(sent.run, sent.seq.item(0), sent.t.item(0), sent.dt, sent.y))
        batches = [sent.but(flat_out=True)]
        now = inf if self.sender.ended else sent.at.item(-1)
        for core in self.path:
            for batch in batches:
                core.push(batch)
            batches = core.pop(now)
            if isinstance(core, Link):
                batches = [whole for batch in batches if len(whole := _undamaged(batch))]
            else:
                for trace in core.traces():
                    self.monitor.trace(trace)
        for intake in self.receivers:
            traces = [trace for batch in batches for trace in intake.push(batch)]
            for trace in traces + intake.poll(now):
                self.monitor.trace(trace)
        for intake in self._intakes:
            if intake.estimation.refusal:
                raise intake.estimation.refusal

    def run(self, record: Path | None = None, go_on: Callable[[], bool] = lambda: True) -> Outcome:
        """Run to the end, or until `go_on` says no. `record` is a path from `records.claim`."""
        if record is None:
            self._run(CHUNK, go_on)
        else:
            with records.writer(record, self.scenario) as writer:
                self.monitor.sinks.append(writer)
                try:
                    self._run(min(CHUNK, (self.sender.total or CHUNK) // STATUSES), go_on)
                finally:
                    writer.commit(self.monitor)
        for saver, intake in zip(self._savers, self._intakes, strict=True):
            saver.finish(intake.estimation.receiver)
        outcome = Outcome.of(self.scenario, self.monitor.summary(), record, not self.sender.ended)
        store_outcome(outcome)
        return outcome

    def _run(self, chunk: int, go_on: Callable[[], bool]) -> None:
        self.step(chunk)
        while not self.sender.ended and go_on():
            if self.monitor.sinks:
                self._report()
            self.step(chunk)
        self.monitor.flush()
        self._report()

    def _report(self) -> None:
        sender = {"node": self.scenario.sender.name, "kind": "sender", **self.sender.status()}
        self.monitor.status(sender)
        for core in self.path:
            self.monitor.status(core.status())
        for intake in self.receivers:
            self.monitor.status(intake.status())


def simulate(
    scenario: Scenario | str | Path | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> Outcome:
    """Simulate a scenario, given by name or path, with `settings` laid over it.

    >>> simulate(loss="30%", snr="30dB", duration=1000).nodes[0]["error"]

    A record is written only if `out` names one.
    """
    simulation = Simulation(load_scenario(scenario, settings))
    if out is None:
        return simulation.run()
    with records.claim(out, simulation.scenario.name, overwrite) as record:
        return simulation.run(record)


def _core(node: NodePlan, pace: float) -> Link | RelayCore:
    if node.kind == "link":
        return Link(node[LinkSettings], node.name, pace)
    return make_relay(node[ReceiverSettings], node[RelaySettings], node.name)


def _undamaged(batch: Batch) -> Batch:
    """What the checksum would let through."""
    return batch.select(~batch.damaged) if batch.damaged.any() else batch
