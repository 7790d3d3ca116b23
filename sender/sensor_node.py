"""The sender as a node, when a live sensor sets the pace."""

from chaoslink.errors import InputError
from chaoslink.readings.sources.settings import SensorSettings
from chaoslink.stream.protocol.accounting import readings_in
from chaoslink.stream.runtime.node import Node
from sender.node import emit
from sender.oscillator import OscillatorSettings
from sender.sensor_stream import BACKLOG, SensorStream, sensor_dt
from sender.settings import SenderSettings

_LONGEST_NAN_GAP = 100  # samples; a longer gap is cheaper as a jump in seq than as frames of NaN


async def send_live(
    node: Node, to: str, sensor: SensorSettings, model: OscillatorSettings, settings: SenderSettings
) -> None:
    if settings.recording is not None:
        raise InputError("--sensor and --recording are two sources; give one of them")
    dt = sensor_dt(model.dt, model.system if "system" in model.model_fields_set else None)
    stream = SensorStream(sensor, dt, settings, _LONGEST_NAN_GAP)
    stream.refuse_loop(to)
    outlet = await node.publish(to, settings.flat_out)
    node.bound()
    async with stream.opened(node) as batches:
        node.ready(stream.status, settings)
        run, address = stream.framer.run, outlet.publisher.address
        node.note("publishing run %s on %s%s", run, address, f", with dt {dt:g}" if dt else "")
        await node.wait_for_peers(timeout=None if stream.piped else 0)
        async for batch in batches:
            wait = stream.piped and (len(batch.y) > BACKLOG or batch.end.item(-1))
            stream.account.passed += readings_in(batch.y)
            await emit(node, outlet, batch, wait)
