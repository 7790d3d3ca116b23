"""Live changes: the monitor publishes a request, and the node that it names applies it once.

A node connects to the monitor, as it does to its source, so it listens on no further port and
nobody else can change it. The monitor repeats a request until the node's status answers it,
with `change.*` (in force from sample `change.seq`) or with `refusal.*`.
"""

import asyncio
import json
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

from chaoslink.errors import InputError
from chaoslink.stream.protocol.packing import Malformed, pack, unpack
from chaoslink.stream.protocol.telemetry import Status
from chaoslink.stream.transports.interface import Subscriber, TransportSettings, subscriber

TOPIC = "control"
RESET = "reset"  # among the values for a link: go back to the settings that it was started with
_SILENCE = 15.0  # seconds; a monitor often starts after the nodes, which is worth no warning
_REMEMBERED_REQUESTS = 64  # far more than a monitor repeats at one time

Apply = Callable[[Mapping[str, Any]], Awaitable[int] | int]
"""Applies settings, and returns the first sample that they apply to."""
Answer = Callable[[Status], Awaitable[None]]
"""Adds entries to every later status, and sends one now."""


class ChangeRequest(NamedTuple):
    id: str
    node: str
    values: dict[str, str]

    def encode(self) -> bytes:
        return pack(self._asdict())

    @classmethod
    def decode(cls, payload: bytes) -> "ChangeRequest | None":
        try:
            fields = unpack(payload)
        except Malformed:
            return None
        request = cls._make(fields.get(name) for name in cls._fields)
        if tuple(map(type, request)) != (str, str, dict):
            return None
        texts = (*request.values, *request.values.values())
        return request if all(type(text) is str for text in texts) else None


@asynccontextmanager
async def accepting_changes(
    address: str,
    transport: TransportSettings,
    status: Callable[[], Status],
    apply: Apply,
    answer: Answer,
) -> AsyncIterator[None]:
    """Inside this block, apply the requests from the address that name the node in `status`."""
    long_silence = transport.model_copy(update={"silence": max(transport.silence, _SILENCE)})
    async with subscriber(address, [TOPIC], long_silence) as requests:
        await answer({"controlled": True})
        task = asyncio.create_task(_apply_requests(requests, status, apply, answer))
        try:
            yield
        finally:
            task.cancel()


async def _apply_requests(
    requests: Subscriber, status: Callable[[], Status], apply: Apply, answer: Answer
) -> None:
    name = status()["node"]
    handled: deque[str] = deque(maxlen=_REMEMBERED_REQUESTS)
    while True:
        for _, payload in await requests.receive():
            request = ChangeRequest.decode(payload)
            if request is None or request.node != name or request.id in handled:
                continue
            handled.append(request.id)
            try:
                applying = apply(request.values)
                seq = applying if isinstance(applying, int) else await applying
            except InputError as error:
                await answer({"refusal.id": request.id, "refusal.text": str(error)})
                continue
            change: Status = {"id": request.id, "seq": seq, "t": status()["t"]}
            change["values"] = json.dumps(request.values)
            await answer({f"change.{key}": value for key, value in change.items()})
