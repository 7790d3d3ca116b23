"""The relay as a node: subscribe, regenerate or fill, publish."""

from typing import TYPE_CHECKING

from chaoslink.stream.runtime.forwarding import forward
from chaoslink.stream.runtime.node import Node
from chaoslink.stream.runtime.ports import Outlet
from receiver.settings import ReceiverSettings
from receiver.streaming.inlet import WatchedInlet
from receiver.streaming.model_saver import ModelSaver
from receiver.streaming.progress_log import ProgressLog
from repeater.relay.forwarding import Forwarding
from repeater.relay.settings import RelaySettings

if TYPE_CHECKING:
    from repeater.relay.core import Relay


async def repeat(
    node: Node, source: str, to: str, settings: ReceiverSettings, relay: RelaySettings
) -> None:
    saver = ModelSaver(settings.save_model)
    outlet = await node.publish(to)
    node.bound()
    await node.wait_for_peers()
    inlet = await node.subscribe(source, WatchedInlet)
    core = await inlet.buffer_during(node.compute(lambda: _prepared(settings, relay, node.name)))
    prepare_change = None if isinstance(core, Forwarding) else core.intake.prepare_change
    node.ready(lambda: {**core.status(), **inlet.status()}, settings, relay)
    await node.accept_changes(core.change, prepare_change)
    node.note("ready; relaying %s to %s", inlet.subscriber.address, outlet.publisher.address)
    if isinstance(core, Forwarding):
        await forward(node, inlet, outlet, core)
    else:
        await _repeat_with_model(node, inlet, outlet, core, saver)


async def _repeat_with_model(
    node: Node, inlet: WatchedInlet, outlet: Outlet, core: "Relay", saver: ModelSaver
) -> None:
    intake, progress_log = core.intake, ProgressLog(node, core.intake)
    intake.live = True

    async def report() -> None:
        traces = core.traces()
        await node.send_traces(traces, wait=inlet.flat_out)
        if intake.refusal and node.settings.until_end and not core.fills:
            raise intake.refusal
        progress_log.update(traces)
        saver.update(intake)

    try:
        await forward(node, inlet, outlet, core, report, intake.may_block)
    finally:
        saver.finish(intake)
    if intake.refusal:  # only now, when a filling relay has passed the whole run on
        raise intake.refusal


def _prepared(settings: ReceiverSettings, relay: RelaySettings, name: str) -> "Relay | Forwarding":
    """Imported here, so that the node has subscribed before it spends time on the compiler."""
    from receiver.core import prepare
    from repeater.relay.core import make_relay

    if not relay.forward:
        prepare(settings)
    return make_relay(settings, relay, name)
