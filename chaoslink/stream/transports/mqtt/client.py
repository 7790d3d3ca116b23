"""aiomqtt's client for one connection, made to close in bounded time and with no stray logs.

aiomqtt 2 expects a connection to open and close in good order. For the cases in which it does not,
and for the answers of the broker that aiomqtt discards, this module uses private attributes of
aiomqtt and paho. No other module does, and test_aiomqtt_internals.py checks each of them.
"""

import asyncio
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt
import paho.mqtt.client as paho
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

REFUSED = 0x80  # reason codes from here on are failures

_MOST_READ = 500  # packets, after which other work gets its turn
_FULL_WINDOW = 20  # packets; a broker may be waiting for us to confirm so many


class HungUp(aiomqtt.MqttError):
    """The broker closed the connection, or said something unreadable, in place of its answer."""


class Client(aiomqtt.Client):
    room = 65535  # unconfirmed messages that the broker takes; it hangs up on one more
    largest_packet: int | None = None  # bytes, if the broker names a limit
    highest_qos = 2
    refusal = ""  # why the broker last turned a message down
    on_verdict: Callable[[bool], None] | None = None  # whether it took each message, in their order
    opened = False  # whether the host ever took the connection
    _patience: float | None = None
    _pause: float | None = None  # if it works in batches
    _packets = 0  # messages and verdicts that have come
    _read_at = 0.0

    async def enter(self, patience: float | None = None) -> None:
        """In place of `async with`, whose entry goes on waiting for a broker that has hung up.

        `patience` is the seconds from the opening of the socket after which silence is the same.
        """
        self._patience = patience
        self._disconnected.add_done_callback(lambda _: self._end_handshake())
        self._note_refusals_at_qos_2()
        await self.__aenter__()

    def _end_handshake(self) -> None:
        if not self._connected.done():
            self._connected.set_exception(HungUp("it hangs up without an answer"))
            self._connected.exception()  # or asyncio would log it, should nobody wait any more

    def _note_refusals_at_qos_2(self) -> None:
        """They come in PUBREC, whose reason paho reads past. It then reports a success."""
        self._refused_ids: set[int] = set()
        client, handle = self._client, self._client._handle_pubrec

        def handle_pubrec() -> MQTTErrorCode:
            packet = client._in_packet["packet"]  # two bytes of id, then any reason
            if len(packet) > 2 and packet[2] >= REFUSED:
                self._refused_ids.add(int.from_bytes(packet[:2]))
                self.refusal = str(ReasonCode(PacketTypes.PUBREC, identifier=packet[2]))
            return handle()

        client._handle_pubrec = handle_pubrec  # type: ignore[method-assign]

    def post(self, topic: str, payload: bytes, qos: int) -> None:
        """As `publish`, with no task that waits for the verdict. A connection that has failed
        reports that by itself."""
        self._client.publish(topic, payload, qos)

    def work_in_batches(self, pause: float) -> None:
        """aiomqtt takes a turn of the loop for each packet, and three for each write. From now on
        it reads all that has come, and writes at once. While packets come closer together than
        `pause` seconds, it lets them gather for so long, which costs far less for each."""
        self._pause = pause
        self._watch_socket()

    def _watch_socket(self) -> None:
        if (sock := self._client.socket()) and sock.fileno() >= 0:
            self._loop.add_reader(sock.fileno(), self._read_batch)

    def _read_batch(self) -> None:
        first, before = self._packets, -1
        try:
            while before < self._packets < first + _MOST_READ or self._has_decrypted_bytes():
                before = self._packets
                self._client.loop_read()
        except Exception as error:  # as aiomqtt does
            if not self._disconnected.done():
                self._disconnected.set_exception(error)
            return
        self.flush()
        now, pause, sock = self._loop.time(), self._pause, self._client.socket()
        if pause and sock and now - self._read_at < 2 * pause and 0 < before - first < _FULL_WINDOW:
            self._loop.remove_reader(sock.fileno())
            self._loop.call_later(pause, self._watch_socket)
        self._read_at = now

    def _has_decrypted_bytes(self) -> bool:
        sock = self._client.socket()
        return isinstance(sock, ssl.SSLSocket) and sock.pending() > 0

    def flush(self) -> None:
        """Write what paho has queued, in as few segments as the system can."""
        sock = self._client.socket()
        if not (self._client.want_write() and isinstance(sock, socket.socket)):
            return
        with suppress(OSError):  # the reader meets the same failure, and reports it
            _cork(sock, True)
            try:
                self._client.loop_write()
            finally:
                _cork(sock, False)
            if self._client.want_write():
                self._loop.add_writer(sock.fileno(), self.flush)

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
        self.largest_packet = getattr(properties, "MaximumPacketSize", None)
        self.highest_qos = getattr(properties, "MaximumQoS", self.highest_qos)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(
        self,
        client: paho.Client,
        userdata: Any,
        flags: paho.DisconnectFlags,
        reason_code: ReasonCode,
        properties: Properties | None = None,
    ) -> None:
        self._end_handshake()
        super()._on_disconnect(client, userdata, flags, reason_code, properties)

    def _on_socket_open(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        self.opened = True
        if self._patience:
            self._loop.call_soon_threadsafe(
                self._loop.call_later, self._patience, self._end_handshake
            )
        super()._on_socket_open(client, userdata, sock)

    def _on_message(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        self._packets += 1
        super()._on_message(client, userdata, message)

    def _on_publish(
        self,
        client: paho.Client,
        userdata: Any,
        mid: int,
        reason_code: ReasonCode,
        properties: Properties,
    ) -> None:
        self._packets += 1
        if reason_code.is_failure:
            self.refusal = str(reason_code)
        if self.on_verdict:
            self.on_verdict(not reason_code.is_failure and mid not in self._refused_ids)
            self._refused_ids.discard(mid)
        super()._on_publish(client, userdata, mid, reason_code, properties)

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        """As aiomqtt's, which however registers a socket that has closed in the meantime."""
        if self._pause is not None:
            self._loop.call_soon(self.flush)
            return

        def write() -> None:
            with suppress(OSError):  # the reader meets the same failure, and reports it
                client.loop_write()

        def register() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(register)


def _cork(sock: socket.socket, is_on: bool) -> None:
    if hasattr(socket, "TCP_CORK"):  # Linux
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, is_on)


def _refuse_socket(_client: paho.Client, _userdata: Any, _socket: Any) -> None:
    raise ConnectionAbortedError
