"""From a host's name to a socket address, kept up to date for a peer that may move."""

import ipaddress
import socket
import threading
from contextlib import suppress
from typing import Any, NamedTuple

from chaoslink.errors import InputError, printable
from chaoslink.stream.transports.address import Address

LOOKUP_INTERVAL = 1.0  # seconds; a container that restarts is found again about as fast as it is up


class Endpoint(NamedTuple):
    family: socket.AddressFamily
    place: tuple[Any, ...]


def look_up(address: Address) -> Endpoint:
    """IPv4 where a name has both kinds, so that the two ends agree on "localhost"."""
    found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
    family, *_, place = min(found, key=lambda entry: (entry[0] != socket.AF_INET, entry[-1]))
    return Endpoint(family, place)


def is_name(address: Address) -> bool:
    try:
        ipaddress.ip_address(address.host)
    except ValueError:
        return True
    return False


def refuse_multicast(address: Address) -> None:
    if not is_name(address) and ipaddress.ip_address(address.host).is_multicast:
        raise InputError(
            f"{printable(address)} is a multicast group, which no node joins; "
            "listen on udp://*:PORT, and list each listener in --to"
        )


class Lookup:
    """Looks a name up again and again, in a thread, since a name server may take seconds."""

    def __init__(self, address: Address) -> None:
        self.endpoint: Endpoint | None = None  # the last one found
        self.tried = False
        self._address = address
        self._closed = threading.Event()
        if is_name(address):
            threading.Thread(target=self._repeat, daemon=True).start()
        else:
            self._try()

    def close(self) -> None:
        self._closed.set()

    def _repeat(self) -> None:
        self._try()
        while not self._closed.wait(LOOKUP_INTERVAL):
            self._try()

    def _try(self) -> None:
        with suppress(OSError, UnicodeError):
            self.endpoint = look_up(self._address)
        self.tried = True
