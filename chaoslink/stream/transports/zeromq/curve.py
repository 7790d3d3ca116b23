"""CURVE: both ends prove their keys, and everything between them is encrypted.

A node that names no other key trusts its own, so one pair can serve a whole group.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from chaoslink.errors import InputError
from chaoslink.stream.transports.address import Address
from chaoslink.stream.transports.credentials import allowed_keys, own_keys, public_key
from chaoslink.stream.transports.interface import TransportSettings
from chaoslink.stream.transports.notices import ConnectionLog
from chaoslink.stream.transports.zeromq.sockets import Socket


class _AllowList:
    def __init__(self, keys: set[bytes], notices: ConnectionLog) -> None:
        self._keys = keys
        self._notices = notices

    def callback(self, _domain: str, key: bytes) -> bool:
        if key not in self._keys:
            self._notices.warn(
                "refused a subscriber's key; to let it in, add its .key file to --allow",
                f"public key {key.decode()}",
            )
        return key in self._keys


@contextmanager
def serve(socket: Socket, settings: TransportSettings, notices: ConnectionLog) -> Iterator[bool]:
    """Admit only the allowed subscribers. Yields whether there are keys at all."""
    keys = own_keys(settings)
    if keys is None:
        yield False
        return
    from zmq.auth.thread import ThreadAuthenticator

    allowed = _AllowList(allowed_keys(settings.allow) or {keys.public}, notices)
    # Its own log would repeat every refusal, without the remedy.
    authenticator = ThreadAuthenticator(socket.context, log=logging.Logger("zap", logging.ERROR))
    authenticator.configure_curve_callback("*", allowed)
    authenticator.start()
    try:
        socket.curve_secretkey = keys.secret
        socket.curve_server = True
        yield True
    finally:
        authenticator.stop()


def join(socket: Socket, address: Address, settings: TransportSettings) -> None:
    """Accept only the expected publisher."""
    keys = own_keys(settings)
    peer = address.options.get("peer_key", settings.peer_key)
    if keys is None:
        if peer is not None:
            raise InputError("an address's peer_key needs this node's own key; add --key")
        return
    socket.curve_secretkey = keys.secret
    socket.curve_publickey = keys.public
    socket.curve_serverkey = keys.public if peer is None else public_key(peer, "--peer-key")
