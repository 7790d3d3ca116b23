from collections.abc import Mapping
from functools import partial
from types import MappingProxyType
from typing import Annotated, Any

from chaoslink.errors import InputError
from chaoslink.readings.settings import ReadingSettings
from chaoslink.readings.sources.settings import SensorSettings
from chaoslink.stream.protocol.telemetry import Status
from chaoslink.stream.runtime.node import Node, NodeSettings
from chaoslink.stream.transports.interface import TransportSettings
from receiver.settings import ReceiverSettings
from repeater.cli.options import (
    FlagGroup,
    Json,
    OptionalFrom,
    To,
    is_from_environment,
    refuse_two_outputs,
)
from repeater.cli.output import log_compiling
from repeater.cli.summary import delivered, sum_up
from repeater.flags import flag
from repeater.relay.node import repeat
from repeater.relay.settings import IntervalSettings, RelaySettings
from sender.settings import SenderSettings

Given = Mapping[str, Any]
_NONE: Given = MappingProxyType({})
_PACE = FlagGroup(
    SenderSettings,
    without=("clock_skew", "recording", *ReadingSettings.model_fields),
    title="Sensor",
)


def relay(
    source: OptionalFrom = None,
    to: To = ...,  # type: ignore[assignment]  # typer's way to require it after an optional one
    as_json: Json = False,
    *,
    sensor: Annotated[Given, FlagGroup(SensorSettings)] = _NONE,
    interval: Annotated[Given, FlagGroup(IntervalSettings, title="Sensor")] = _NONE,
    pace: Annotated[Given, _PACE] = _NONE,
    settings: ReceiverSettings,
    relay_settings: RelaySettings,
    node_settings: NodeSettings,
    transport: TransportSettings,
) -> None:
    """Lock onto a stream or a sensor, and publish it with the gaps filled.

    With equations it publishes its estimate, at full amplitude and only with lock. When input
    stops, it goes on from its model alone for up to --holdover. With --mode fill, the default for
    a learned model, every sample goes out as measured and only gaps are predicted. Each frame or
    value says how it came about, and how far off it may be.
    """
    refuse_two_outputs(to, as_json)
    if source is None or _sensor_wins(source, {**sensor, **interval, **pace}):
        if "sensor" not in sensor:
            raise InputError("the relay has no input; give --from ADDRESS, or --sensor")
        from repeater.relay.sensor_node import repeat_sensor  # late: a start on --from is quicker

        node_settings = node_settings.model_copy(update={"until_end": True})  # it has one run
        work = partial(
            repeat_sensor,
            sensor=SensorSettings.parse(sensor),
            dt=IntervalSettings.parse(interval).dt,
            pace=SenderSettings.parse(pace),
        )
    else:
        work = partial(repeat, source=source)
    log_compiling()
    node = Node("relay", node_settings, transport)
    status = node.run(partial(work, to=to, settings=settings, relay=relay_settings))
    sum_up(node, status, as_json, _summary(status))


def _summary(status: Status) -> str:
    if status.get("forward"):
        return f"forwarded {delivered(status, 'passed')} samples"
    published = delivered(status, "published")
    predicted, withheld = (int(status.get(key, 0)) for key in ("predicted", "withheld"))
    unfilled = " that it could not fill" if withheld and status.get("mode") == "fill" else ""
    at_most = "at most " if status.get("unsent_samples") and predicted else ""
    return (
        f"published {published} samples, {at_most}{min(predicted, published)} of them predicted; "
        f"withheld {withheld}{unfilled}"
    )


def _sensor_wins(source: str, given: Given) -> bool:
    """A sensor's variables may be meant for a sender that shares the environment."""
    typed = [name for name, value in given.items() if not is_from_environment(name, value)]
    if "sensor" in typed and is_from_environment("from", source):
        return True
    if "sensor" in typed:
        raise InputError("--from and --sensor are two inputs; give one of them")
    if typed:
        raise InputError(f"{flag(typed[0])} is for --sensor; with --from, give it to the sender")
    return False
