"""The JSON route: GET /api/nodes, and GET or POST /api/nodes/NAME."""

import json
from collections.abc import Awaitable, Callable, Mapping
from http import HTTPStatus
from typing import Any

from tornado.web import RequestHandler

from repeater.monitor.analysis.events import AppliedChange
from repeater.monitor.control.dispatcher import Refusal, unknown_node
from repeater.monitor.dashboard.access import Access
from repeater.monitor.dashboard.cards import card
from repeater.monitor.dashboard.recent import RecentRun

LARGEST_BODY = 1 << 14  # bytes; room for any change that is typed by hand

Changer = Callable[[str, Mapping[str, Any]], Awaitable[AppliedChange]]


class JsonHandler(RequestHandler):
    """Every failure is {"error": "the cause; the remedy"}."""

    def write_error(self, status_code: int, **details: Any) -> None:
        error = details.get("exc_info", (None, None))[1]
        if isinstance(error, Refusal):
            self.set_status(error.status)
            if error.status == HTTPStatus.UNAUTHORIZED:
                self.set_header("WWW-Authenticate", "Bearer")
            self.finish({"error": str(error)})
        else:
            phrase = HTTPStatus(status_code).phrase.lower()
            self.finish({"error": f"{phrase}; use GET /api/nodes or POST /api/nodes/NAME"})

    def log_exception(self, *exception: Any) -> None:
        if not isinstance(exception[1], Refusal):
            super().log_exception(*exception)


class Refusing(JsonHandler):
    def initialize(self, refusal: Refusal) -> None:
        self._refusal = refusal

    def prepare(self) -> None:
        raise self._refusal


class Nodes(JsonHandler):
    def initialize(self, recent: RecentRun, access: Access, change: Changer) -> None:
        self._recent, self._access, self._change = recent, access, change

    def get(self, name: str | None) -> None:
        cards = {node.name: card(node) for node in self._recent.nodes}
        if name and name not in cards:
            raise unknown_node(name, list(cards))
        self.finish(cards[name] if name else {"nodes": list(cards.values())})

    async def post(self, name: str | None) -> None:
        self._access.check_control(self.request.headers)
        change = await self._change(name or "", self._values())
        self.finish({"node": change.node, "seq": change.seq, "t": change.t, "set": change.values})

    patch = post

    def _values(self) -> dict[str, Any]:
        if len(self.request.body) > LARGEST_BODY:
            raise Refusal(
                HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
                f"the body is over {LARGEST_BODY} bytes; put long schedules in a scenario",
            )
        try:
            values = json.loads(self.request.body)
        except (ValueError, RecursionError):
            values = None
        if not isinstance(values, dict):
            raise Refusal(
                HTTPStatus.BAD_REQUEST, 'the body is no JSON object; write it as {"loss": "30%"}'
            )
        return values
