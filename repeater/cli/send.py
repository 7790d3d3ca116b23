from typing import Annotated

from chaoslink.readings.settings import ReadingSettings
from chaoslink.readings.sources.settings import SensorSettings
from chaoslink.stream.runtime.node import Node, NodeSettings
from chaoslink.stream.transports.interface import TransportSettings
from repeater.cli.options import FlagGroup, Json, To, refuse_two_outputs
from repeater.cli.summary import delivered, sum_up
from sender import node as sender_node
from sender.oscillator import OscillatorSettings
from sender.sensor_node import send_live
from sender.settings import SenderSettings


def send(
    to: To,
    as_json: Json = False,
    *,
    settings: SenderSettings,
    oscillator: OscillatorSettings,
    sensor: Annotated[SensorSettings, FlagGroup(without=tuple(ReadingSettings.model_fields))],
    node_settings: Annotated[NodeSettings, FlagGroup(without=("until_end", "control"))],
    transport: TransportSettings,
) -> None:
    """Publish a chaotic signal, a recording or a live sensor.

    A recording, standard input, and any stream at --rate max wait for a subscriber before they
    start. With --subscribers 0 they start at once.
    """
    refuse_two_outputs(to, as_json)
    node = Node("sender", node_settings, transport)
    if sensor.sensor is None:
        status = node.run(lambda node: sender_node.send(node, to, oscillator, settings))
    else:
        status = node.run(lambda node: send_live(node, to, sensor, oscillator, settings))
    others = ("lost", "skipped") if sensor.sensor else ("overruns",)
    counts = "".join(f", {status.get(name, 0)} {name}" for name in others)
    sum_up(node, status, as_json, f"sent {delivered(status, 'samples')} samples{counts}")
