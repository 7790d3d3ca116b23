"""Listens to other programs' topics, by a filter that may have wildcards."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager

import aiomqtt

from chaoslink.stream.protocol.accounting import Account, Cause
from chaoslink.stream.transports.address import Address
from chaoslink.stream.transports.interface import TransportSettings
from chaoslink.stream.transports.mqtt.client import Client
from chaoslink.stream.transports.mqtt.connection import Connection

_GATHERING = 0.008  # seconds that a message may wait for others, at a high rate
_KEEPALIVE = 10  # seconds; sensors may be silent for hours, so only this finds a dead connection


class TopicListener:
    def __init__(self, address: Address, settings: TransportSettings, session: str = "") -> None:
        self.account = Account()
        self.connection = Connection(address, settings, _KEEPALIVE, session)
        self._filter = address.topic

    def opened(
        self,
        on_message: Callable[[str, bytes], None],
        on_listening: Callable[[], None],
        on_leaving: Callable[[], None],
    ) -> AbstractAsyncContextManager[None]:
        """The broker is told that a message has come only when `on_message` has returned."""

        async def session(client: Client) -> None:
            client.work_in_batches(_GATHERING)
            if await self.connection.subscribe(client, self._filter):
                on_listening()
            else:
                self.connection.notices.warn("the broker refused the topic; check its access rules")
            try:
                await asyncio.Event().wait()
            finally:
                on_leaving()

        def deliver(message: aiomqtt.Message) -> None:
            if message.retain:  # an old value, which comes again with every subscription
                self.account.drop(Cause.RETAINED)
            else:
                on_message(message.topic.value, message.payload)

        return self.connection.kept(session, deliver)
