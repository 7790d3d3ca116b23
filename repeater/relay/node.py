"""The relay as a node: subscribe, regenerate or fill, publish."""

from collections.abc import Awaitable
from typing import TYPE_CHECKING, Protocol

from chaoslink.settings import Settings
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.telemetry import Status
from chaoslink.stream.runtime.forwarding import Input, forward
from chaoslink.stream.runtime.node import Node
from chaoslink.stream.runtime.ports import Outlet
from receiver.settings import ReceiverSettings
from receiver.streaming.inlet import WatchedInlet
from receiver.streaming.model_saver import ModelSaver
from receiver.streaming.progress_log import ProgressLog
from repeater.relay.settings import RelaySettings

if TYPE_CHECKING:
    from repeater.relay.core import RelayCore


class RelayInput(Input, Protocol):
    flat_out: bool
    outruns_training: bool  # so a relay that learns waits for each training

    def status(self) -> Status: ...


async def repeat(
    node: Node, source: str, to: str, settings: ReceiverSettings, relay: RelaySettings
) -> None:
    saver = ModelSaver(settings.save_model)
    outlet = await node.publish(to)
    node.bound()
    await node.wait_for_peers()
    inlet = await node.subscribe(source, WatchedInlet)
    core = await inlet.buffer_during(prepared(node, settings, relay))
    await announce(node, inlet, core, settings, relay)
    node.note("ready; relaying %s to %s", inlet.subscriber.address, outlet.publisher.address)
    await pass_on(node, inlet, outlet, core, saver)


def prepared(
    node: Node, settings: ReceiverSettings, relay: RelaySettings
) -> Awaitable["RelayCore"]:
    return node.compute(lambda: _prepared(settings, relay, node.name))


async def announce(node: Node, inlet: RelayInput, core: "RelayCore", *settings: Settings) -> None:
    prepare_change = core.intake.prepare_change if core.intake else None
    node.include(core.account)
    node.ready(lambda: {**core.status(), **inlet.status()}, *settings)
    await node.accept_changes(core.change, prepare_change)


async def pass_on(
    node: Node, inlet: RelayInput, outlet: Outlet, core: "RelayCore", saver: ModelSaver
) -> None:
    if core.intake is None:
        await forward(node, inlet, outlet, core)
        return
    estimation, progress_log = core.intake.estimation, ProgressLog(node, core.intake)

    def may_block(batch: Batch) -> bool:
        estimation.live = not inlet.outruns_training
        return estimation.may_block(batch)

    async def report() -> None:
        traces = core.traces()
        await node.send_traces(traces, wait=inlet.flat_out)
        if estimation.refusal and node.settings.until_end and not core.fills:
            raise estimation.refusal
        progress_log.update(traces)
        saver.update(estimation.receiver)

    try:
        await forward(node, inlet, outlet, core, report, may_block)
    finally:
        saver.finish(estimation.receiver)
    if estimation.refusal:  # only now, when a filling relay has passed the whole run on
        raise estimation.refusal


def _prepared(settings: ReceiverSettings, relay: RelaySettings, name: str) -> "RelayCore":
    """Imported here, so that the node has subscribed before it spends time on the compiler."""
    from receiver.core import prepare
    from receiver.filling.stream import compile_filling
    from repeater.relay.core import make_relay

    if not relay.forward:
        prepare(settings)
    if relay.mode_for(settings.system) == "fill":
        compile_filling()
    return make_relay(settings, relay, name)
