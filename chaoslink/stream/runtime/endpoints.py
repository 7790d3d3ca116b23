"""What --from and --to may name, and the outlet that each kind of --to needs."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from chaoslink.errors import InputError, printable
from chaoslink.stream.protocol.values import CSV_HEADER
from chaoslink.stream.runtime.ports import BROKER_HEARTBEAT, Outlet, ValueOutlet
from chaoslink.stream.transports.address import (
    EVERY_INTERFACE,
    STANDARD_OUTPUT,
    Address,
    parse_address,
    parse_destinations,
)
from chaoslink.stream.transports.interface import (
    NO_BACK_PRESSURE,
    NOBODY_TO_COUNT,
    TransportSettings,
    publisher,
)
from chaoslink.stream.transports.standard_output import StandardOutput


@asynccontextmanager
async def outlet(
    address: str,
    transport: TransportSettings,
    name: str,
    subscribers: int | None,
    flat_out: bool,
    kind: str = "node",
) -> AsyncIterator[Outlet]:
    """`subscribers` is the number that the caller will wait for, or None if it names none."""
    if address == STANDARD_OUTPUT:
        if subscribers:
            raise InputError("standard output has no subscribers; leave out --subscribers")
        async with StandardOutput(CSV_HEADER).opened() as rows:
            yield ValueOutlet(rows, False, "csv")
        return
    parsed = parse_destinations(address)[0]
    if parsed.takes_datagrams and (subscribers or flat_out):
        raise InputError(NO_BACK_PRESSURE if flat_out else NOBODY_TO_COUNT)
    async with publisher(address, transport, name, kind) as out:
        if parsed.takes_values:
            yield ValueOutlet(out, subscribers != 0, parsed.options["format"])
        else:
            yield Outlet(out, subscribers != 0, BROKER_HEARTBEAT if parsed.has_broker else 0.0)


def require_frames(source: str) -> None:
    if (parsed := parse_address(source)).takes_values:
        raise InputError(
            f"{printable(parsed, 200)} holds plain values, and not frames; read them with --sensor"
        )


def feeds_itself(source: str, destinations: str) -> bool:
    if destinations == STANDARD_OUTPUT:
        return False
    own = parse_address(source)
    return any(
        own.topic == to.topic and same_port(own, to) for to in parse_destinations(destinations)
    )


def same_port(source: Address, to: Address) -> bool:
    """As far as the names show."""
    if (source.scheme, source.port) != (to.scheme, to.port):
        return False
    listening, calling = (source, to) if source.takes_datagrams else (to, source)
    by_any_name = listening.host in EVERY_INTERFACE or "localhost" in (source.host, to.host)
    return source.host == to.host or (calling.is_loopback and by_any_name)
