"""aiomqtt's client for one connection, made to close in bounded time and with no stray logs.

aiomqtt 2 expects a connection to open and close in good order. For the cases in which it does not,
and for two answers of the broker that aiomqtt discards, this module uses aiomqtt's private
attributes. No other module does, and test_aiomqtt_internals.py checks each of them.
"""

import asyncio
import socket
from contextlib import suppress
from typing import Any

import aiomqtt
import paho.mqtt.client as paho
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode


class Client(aiomqtt.Client):
    room = 65535  # unconfirmed messages that the broker takes; it hangs up on one more
    refusal = ""  # why the broker last turned a message down

    async def leave(self, within: float) -> None:
        """In place of `async with`, whose exit waits without end on a dead connection."""
        try:
            if self._client.is_connected():
                with suppress(aiomqtt.MqttError, OSError):
                    async with asyncio.timeout(within):
                        await self.__aexit__(None, None, None)
        finally:
            self._hang_up()

    def _hang_up(self) -> None:
        # aiomqtt's handler fails on a wait that was cancelled.
        self._client.on_disconnect = None
        # A thread may still be connecting, and would take this node's place at the broker.
        self._client.on_socket_open = _refuse_socket
        if isinstance(opened := self._client.socket(), socket.socket):
            with suppress(OSError):
                opened.shutdown(socket.SHUT_RDWR)  # paho reads the end, and closes it
        if not self._disconnected.cancel() and not self._disconnected.cancelled():
            self._disconnected.exception()  # or asyncio would log it

    def _on_connect(
        self,
        client: paho.Client,
        userdata: Any,
        flags: paho.ConnectFlags,
        reason_code: ReasonCode,
        properties: Properties | None = None,
    ) -> None:
        self.room = getattr(properties, "ReceiveMaximum", self.room)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_publish(
        self,
        client: paho.Client,
        userdata: Any,
        mid: int,
        reason_code: ReasonCode,
        properties: Properties,
    ) -> None:
        if reason_code.is_failure:
            self.refusal = str(reason_code)
        super()._on_publish(client, userdata, mid, reason_code, properties)

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        """As aiomqtt's, which however registers a socket that has closed in the meantime."""

        def write() -> None:
            with suppress(OSError):  # the reader meets the same failure, and reports it
                client.loop_write()

        def register() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(register)


def _refuse_socket(_client: paho.Client, _userdata: Any, _socket: Any) -> None:
    raise ConnectionAbortedError
