"""The relay as a node that reads a live sensor itself: one process from readings to values."""

import logging
from contextlib import closing
from math import inf

from chaoslink.stream.runtime.node import Node
from chaoslink.stream.transports.address import STANDARD_OUTPUT
from receiver.settings import ReceiverSettings
from receiver.streaming.model_saver import ModelSaver
from repeater.relay.node import announce, pass_on, prepared
from repeater.relay.sensor_inlet import SensorInlet
from repeater.relay.settings import RelaySettings
from sender.live.settings import SensorSettings
from sender.live.stream import SensorStream, is_file, sensor_dt
from sender.settings import SenderSettings

log = logging.getLogger(__name__)


async def repeat_sensor(
    node: Node, sensor: SensorSettings, dt: float | None, pace: SenderSettings, to: str,
    settings: ReceiverSettings, relay: RelaySettings,
) -> None:  # fmt: skip
    saver = ModelSaver(settings.save_model)
    has_model = "system" in settings.model_fields_set
    dt = sensor_dt(dt, settings.system if has_model else None)
    from_file = is_file(sensor)
    if from_file and to == STANDARD_OUTPUT and "rate" not in pace.model_fields_set:
        pace = pace.model_copy(update={"rate": inf})  # from file to file, nobody wants to wait
    # As NaN a gap is known for certain, where a jump in seq would have to be confirmed.
    stream = SensorStream(sensor, dt, pace, longest_nan_gap=relay.gap_limit)
    stream.refuse_loop(to)
    outlet = await node.publish(to, pace.flat_out)
    node.bound()
    async with stream.opened(node) as batches:
        with closing(SensorInlet(stream, batches)) as inlet:
            preparing = prepared(node, settings, relay)
            core = await (preparing if from_file else inlet.buffer_during(preparing))
            await announce(node, inlet, core, settings, relay)
            if not has_model and not relay.forward:
                log.warning(
                    "with no --system the sensor is taken for %s; if you have no equations, "
                    "give --system learn", settings.system,
                )  # fmt: skip
            address = outlet.publisher.address
            node.note("ready; relaying the sensor to %s, with dt %g", address, stream.framer.dt)
            await node.wait_for_peers(timeout=None if stream.piped else 0)
            await pass_on(node, inlet, outlet, core, saver)
            await inlet.finish()
