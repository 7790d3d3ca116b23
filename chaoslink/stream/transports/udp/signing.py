"""Signed datagrams: the byte 0xC1, the HMAC-SHA256 of the map (RFC 2104), and then the map."""

import hmac
import os

from chaoslink.errors import InputError
from chaoslink.stream.transports.interface import TransportSettings

SECRET_VARIABLE = "REPEATER_UDP_SECRET"
SIGNED = b"\xc1"  # the one byte that opens neither a msgpack nor a UTF-8 message
SIGNATURE_BYTES = len(SIGNED) + 32


class Unauthentic(ValueError):
    """A datagram's signature does not fit the listener's secret. The text says how."""


def shared_secret(settings: TransportSettings) -> bytes | None:
    """White space around it is no part of it, so a file and the variable mean the same."""
    if settings.udp_secret_file is None:
        return os.fsencode(os.environ.get(SECRET_VARIABLE, "").strip()) or None
    from chaoslink.stream.transports.credentials import read_secret  # late: it loads ZeroMQ

    secret = read_secret(settings.udp_secret_file, "--udp-secret-file").strip()
    if not secret:
        raise InputError("the --udp-secret-file is empty; write the secret into it")
    return secret.encode()


def signed(payload: bytes, secret: bytes) -> bytes:
    return SIGNED + hmac.digest(secret, payload, "sha256") + payload


def verified(datagram: bytes, secret: bytes | None) -> bytes:
    """The map in a datagram. Nothing of it is parsed before its signature is known to hold."""
    is_signed = datagram.startswith(SIGNED) and len(datagram) > SIGNATURE_BYTES
    if secret is None:
        if is_signed:
            raise Unauthentic("dropped a signed datagram; give this node the --udp-secret-file")
        return datagram
    if not is_signed:
        raise Unauthentic("dropped an unsigned datagram; its sender needs the --udp-secret-file")
    payload = datagram[SIGNATURE_BYTES:]
    if not hmac.compare_digest(datagram, signed(payload, secret)):
        raise Unauthentic("dropped a datagram that is forged, or signed with another secret")
    return payload
