"""Checks a change of settings, sends it to its node, and waits until it is in force."""

import asyncio
import secrets
from collections import defaultdict
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from chaoslink.errors import InputError, printable, suggest
from chaoslink.stream.runtime.control import RESET, TOPIC, ChangeRequest
from chaoslink.stream.transports.interface import Publisher
from receiver.streaming.settings import ReceiverChange
from repeater.link.changes import LiveSettings
from repeater.link.settings import LinkSettings
from repeater.monitor.analysis import status_fields
from repeater.monitor.analysis.core import Monitor
from repeater.monitor.analysis.events import AppliedChange, reported_change

CONFIRM_TIMEOUT = 60.0  # seconds; a receiver may have to compile its new law first
_RESEND_INTERVAL = 0.25  # seconds; a request is lost if the node has not yet subscribed
_POLL_INTERVAL = 0.01  # seconds between checks for the answer: too short to notice


class Refusal(Exception):
    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


def unknown_node(name: str, known: list[str]) -> Refusal:
    return Refusal(HTTPStatus.NOT_FOUND, f"{printable(name)} is no node; {suggest(name, known)}")


class ChangeDispatcher:
    def __init__(self, monitor: Monitor, requests: Publisher | None) -> None:
        self._monitor, self._requests = monitor, requests
        # A status holds only the latest change, so a node gets one request at a time.
        self._locks: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def change(self, name: str, values: Mapping[str, Any]) -> AppliedChange:
        """Return once the node has taken the settings on."""
        status = self._monitor.statuses.get(name)
        if status is None:
            raise unknown_node(name, self._monitor.names)
        try:
            texts = checked_settings(self._monitor.kind(name), values)
        except ValueError as error:
            raise Refusal(HTTPStatus.BAD_REQUEST, str(error)) from None
        if status.get("ended") is True:
            raise Refusal(HTTPStatus.CONFLICT, f"{name} has ended; start it again")
        if self._requests is None or status.get("controlled") is not True:
            raise Refusal(
                HTTPStatus.CONFLICT,
                f"{name} takes no changes; give it and the monitor the same --control address",
            )
        request = ChangeRequest(secrets.token_hex(8), str(status["node"]), texts)
        try:
            async with asyncio.timeout(CONFIRM_TIMEOUT), self._locks[name]:
                return await self._deliver(self._requests, request, name)
        except TimeoutError:
            raise Refusal(
                HTTPStatus.GATEWAY_TIMEOUT,
                f"{name} has not confirmed the change in {CONFIRM_TIMEOUT:g} s; check that it "
                "is running and can reach the monitor's --control address",
            ) from None

    async def _deliver(
        self, requests: Publisher, request: ChangeRequest, name: str
    ) -> AppliedChange:
        while True:
            await requests.send(TOPIC, [request.encode()])
            for _ in range(round(_RESEND_INTERVAL / _POLL_INTERVAL)):
                await asyncio.sleep(_POLL_INTERVAL)
                status = self._monitor.statuses[name]
                if status.get("refusal.id") == request.id:
                    why = status_fields.text(status, "refusal.text", 500)
                    raise Refusal(HTTPStatus.BAD_REQUEST, why)
                change = reported_change(name, status, {})
                if change and change.id == request.id:
                    return change


def checked_settings(kind: str, values: Mapping[str, Any]) -> dict[str, str]:
    """The values as text, if a node of this kind can take them on while it runs."""
    if not values:
        raise InputError("there is nothing to change; name a setting and its value")
    for name, value in values.items():
        if not isinstance(value, str | int | float):
            raise InputError(f"{printable(name)} is {printable(value)}; give text or a number")
    texts = {name.replace("-", "_"): str(value) for name, value in values.items()}
    if kind == "link":
        LiveSettings(LinkSettings()).change(texts, 0.0)
        if RESET in texts:
            texts[RESET] = "on"
    elif RESET in texts:
        raise InputError(f"a {kind} has no reset; name a link, or reset a γ with gamma=0")
    elif kind in ("relay", "receiver"):
        ReceiverChange.parse(0, texts)
    else:
        raise InputError(f"a {kind} has no live settings; change a link, a relay or a receiver")
    return texts
