"""What a live `fill` is to do, checked before anything is opened."""

import re
from dataclasses import dataclass
from pathlib import Path

from chaoslink.errors import InputError, printable
from chaoslink.readings.sources.serial_address import SerialAddress, is_serial, parse_serial
from chaoslink.readings.sources.settings import STANDARD_INPUT
from chaoslink.stream.runtime.endpoints import same_port
from chaoslink.stream.transports.address import Address, parse_address
from chaoslink.stream.transports.interface import TransportSettings
from chaoslink.stream.transports.topic_filters import matches_output
from repeater.live.settings import LiveSourceSettings
from repeater.tables.settings import FillSettings


@dataclass(frozen=True)
class LiveJob:
    source: SerialAddress | Address | None  # None for standard input
    target: Path | Address
    settings: FillSettings
    live: LiveSourceSettings
    transport: TransportSettings


def is_live(source: str) -> bool:
    return (
        source == STANDARD_INPUT
        or is_serial(source)
        or bool(re.match(r"(?i)[a-z]{2,9}://", source))
    )


def live_job(
    source: str, target: Path | str, settings: FillSettings, live: LiveSourceSettings,
    transport: TransportSettings,
) -> LiveJob:  # fmt: skip
    """`target` is a file, or the text of an address."""
    if "qos" not in transport.model_fields_set:
        transport = transport.model_copy(update={"qos": 1})
    origin = _source(source)
    goal = target if isinstance(target, Path) else _broker(target, "--to must be", wildcards=False)
    for address in (own for own in (origin, goal) if isinstance(own, Address)):
        if live.state and not int(address.options.get("qos", transport.qos)):
            raise InputError(
                "at QoS 0 a broker keeps and confirms nothing; with --state, use QoS 1"
            )
    if isinstance(origin, Address) and isinstance(goal, Address):
        _refuse_loop(origin, goal)
    return LiveJob(origin, goal, settings, live, transport)


def _refuse_loop(source: Address, target: Address) -> None:
    if same_port(source, target) and matches_output(source.topic, target.topic):
        raise InputError(
            f"the topic '{printable(source.topic)}' also matches those of --to, "
            "so fill would read its own output; give --to another topic"
        )


def _source(text: str) -> SerialAddress | Address | None:
    if text == STANDARD_INPUT:
        return None
    if not is_serial(text):
        return _broker(text, "the source must be a file, serial://PORT,", wildcards=True)
    try:
        return parse_serial(text)
    except ValueError as error:
        raise InputError(f"the address {printable(text)} cannot be used; {error}") from None


def _broker(text: str, demand: str, wildcards: bool) -> Address:
    if not re.match("(?i)mqtts?://", text):
        remedy = "" if wildcards else "; for a file, give --out"
        raise InputError(f"{demand} - or mqtt://HOST/TOPIC{remedy}")
    address = parse_address(text, wildcards)
    if address.options.get("format", "json") != "json":
        raise InputError("fill writes a row as one JSON object; leave ?format= out")
    return address
