"""Where the monitor serves HTTP, and the token that its controls may ask for.

An address is PORT, HOST:PORT or auto. A host that is left out is loopback.
"""

import errno
import os
import socket
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from chaoslink.errors import InputError
from chaoslink.stream.transports.address import EVERY_INTERFACE, LOOPBACK, Address, parse_address

TOKEN_VARIABLE = "REPEATER_TOKEN"
USUAL_PORT = 8050
AUTO = Address("http", LOOPBACK, USUAL_PORT, options={"else": "any"})
"""The usual port if it is free, and else any."""

_REMEDIES = {
    errno.EADDRINUSE: "the port is in use; stop the program that has it, or choose another",
    errno.EACCES: "the port is reserved; choose one above 1023",
}


def parse_endpoint(value: Any) -> Address | None:
    if value is None or isinstance(value, Address):
        return value
    text = str(value).strip().removeprefix("http://").rstrip("/")
    if text.lower() == "auto":
        return AUTO
    with suppress(InputError):
        if "://" not in text:
            return replace(parse_address(text), scheme="http")
    raise ValueError("it must be a port up to 65535, HOST:PORT or auto")


def _show(endpoint: Address | None) -> str | None:
    if endpoint is None:
        return None
    return "auto" if endpoint == AUTO else str(endpoint).removeprefix("http://")


ListenAddress = Annotated[Address | None, PlainValidator(parse_endpoint), PlainSerializer(_show)]


def listen(endpoint: Address, flag: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
    try:
        return socket.create_server((endpoint.host, endpoint.port), family=family)
    except OSError as error:
        if endpoint == AUTO:
            return listen(Address("http", LOOPBACK, 0), flag)
        remedy = _REMEDIES.get(error.errno or 0, "this machine has no such address; use 127.0.0.1")
        raise InputError(f"{flag} cannot listen on {_show(endpoint)}: {remedy}") from None


def url(listening: socket.socket) -> str:
    """The address to open on this machine."""
    host, port = listening.getsockname()[:2]
    return str(Address("http", LOOPBACK if host in EVERY_INTERFACE else host, port))


def read_token(path: str | None) -> str | None:
    from chaoslink.stream.transports.credentials import read_secret

    token = read_secret(path, "--token-file") if path else os.environ.get(TOKEN_VARIABLE, "")
    token = token.strip()
    if (path and not token) or not (token.isascii() and token.isprintable()):
        raise InputError("the token is empty or not one line of ASCII; use letters and digits")
    return token or None
