"""Bokeh's server on a thread and a loop of its own, so that no browser holds up the record."""

import asyncio
import gc
import logging
import socket
import threading
from collections.abc import Mapping
from functools import lru_cache
from http import HTTPStatus
from pathlib import Path, PurePosixPath
from typing import Any

from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.server.views.static_handler import StaticHandler
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.web import OutputTransform, StaticFileHandler

from chaoslink.arrays import Floats
from receiver.laws import law_names
from repeater.monitor.analysis.events import AppliedChange
from repeater.monitor.analysis.snapshots import Snapshot
from repeater.monitor.control.dispatcher import ChangeDispatcher, Refusal
from repeater.monitor.dashboard import api, charts
from repeater.monitor.dashboard.access import NEEDS_TOKEN, Access
from repeater.monitor.dashboard.recent import RecentRun
from repeater.monitor.dashboard.updates import page_update
from repeater.monitor.reporting import palette

MOST_SESSIONS = 64  # Bokeh makes one for every load of the page, and sets no limit
ASSETS = Path(__file__).parent / "assets"
_LARGEST_MESSAGE = 1 << 18  # bytes from a browser; Tornado would take 100 MB
_UNUSED_SESSION = 30_000  # milliseconds in which a slow browser must load the page and connect
_POLICY = (
    "default-src 'self' 'unsafe-inline' 'unsafe-eval' data:; "
    "connect-src 'self' ws://{0} wss://{0}; frame-ancestors 'none'"
)

_FILE_ROUTES = ("/assets/", "/static/")  # ours and Bokeh's
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


class _OwnMediaTypes(OutputTransform):
    """Tornado asks the machine, and on Windows another program may have made .js plain text."""

    def __init__(self, request: HTTPServerRequest) -> None:
        suffix = PurePosixPath(request.path).suffix
        self._type = _MEDIA_TYPES.get(suffix) if request.path.startswith(_FILE_ROUTES) else None

    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        # Also with "not modified", which mends a copy that the browser has kept.
        if self._type and status_code < HTTPStatus.BAD_REQUEST:
            headers["Content-Type"] = f"{self._type}; charset=utf-8"
        return status_code, headers, chunk


class _SecurityHeaders(OutputTransform):
    """The page loads nothing from elsewhere, and no other page may frame its controls."""

    def __init__(self, request: HTTPServerRequest) -> None:
        self._host = request.host

    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers["Content-Security-Policy"] = _POLICY.format(self._host)
        headers["X-Content-Type-Options"] = "nosniff"
        return status_code, headers, chunk


class _CheckedApplication(BokehTornado):
    """Bokeh checks the Origin of its websocket only, and no Host. Here every request is checked."""

    access: Access

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        try:
            self.access.check_view(request.headers)
            if request.path.startswith(("/autoload", "/metadata")):  # for embedding, so open to all
                raise Refusal(HTTPStatus.NOT_FOUND, "there is nothing here; open /")
            most = MOST_SESSIONS + (request.path == "/ws")  # a page's session precedes its socket
            if request.path in ("/", "/ws") and len(self.get_sessions("/")) >= most:
                raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "too many pages; close some and wait")
        except Refusal as refusal:
            return self.get_handler_delegate(request, api.Refusing, {"refusal": refusal})
        return super().find_handler(request, **options)

    def log_request(self, handler: Any) -> None:
        """The caller has been told what went wrong, and the monitor's log is not the place."""


class Dashboard:
    """Create it, and call its methods, in the monitor's loop."""

    def __init__(
        self, listening: socket.socket, access: Access, dispatcher: ChangeDispatcher
    ) -> None:
        self.viewers = 0  # browsers with the page open
        self._listening, self._access, self._dispatcher = listening, access, dispatcher
        self._monitor_loop = asyncio.get_running_loop()
        self._loop = asyncio.SelectorEventLoop()
        self._recent = RecentRun()
        self._updates = lru_cache(8)(lambda version, node: page_update(self._recent, node).packed())
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="dashboard", daemon=True)
        self._app = self._application()
        # Bokeh warns of every browser that leaves in the middle of a message.
        logging.getLogger("bokeh").setLevel(logging.ERROR)
        # It also collects garbage after each, which would stop the monitor for as long as it
        # takes to walk through every module.
        gc.freeze()
        self._thread.start()

    def show(self, snapshot: Snapshot) -> None:
        self._loop.call_soon_threadsafe(self._add, snapshot)

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(0.3)

    def _application(self) -> BokehTornado:
        route = {"recent": self._recent, "access": self._access, "change": self._change}
        app = _CheckedApplication(
            self._build,
            extra_patterns=[
                (r"/api/nodes(?:/(.*))?", api.Nodes, route),
                (r"/assets/(.*)", StaticFileHandler, {"path": ASSETS}),
            ],
            extra_websocket_origins=["*"],  # what gets this far has passed `check_view`
            # Bokeh would copy them into the page and the websocket's handshake, secrets and all.
            include_headers=[],
            include_cookies=[],
            unused_session_lifetime_milliseconds=_UNUSED_SESSION,
            websocket_max_message_size_bytes=_LARGEST_MESSAGE,
            transforms=[_OwnMediaTypes, _SecurityHeaders],
        )
        app.access = self._access
        return app

    def _run(self) -> None:
        self._loop.run_until_complete(self._serve())

    async def _serve(self) -> None:
        http = HTTPServer(self._app, max_body_size=_LARGEST_MESSAGE, body_timeout=30)
        server = BaseServer(IOLoop.current(), self._app, http)
        self._listening.setblocking(False)
        http.add_socket(self._listening)
        server.start()
        await self._closing.wait()
        server.stop()

    def _add(self, snapshot: Snapshot) -> None:
        self._recent.add(snapshot)
        self.viewers = sum(session.connection_count for session in self._app.get_sessions("/"))

    def _picture(self, node: str) -> tuple[str, Floats]:
        """Browsers that watch the same node share the work."""
        return self._updates(self._recent.version, node)

    def _build(self, document: Document) -> None:
        document.title = "Chaos repeater"
        document.template = (ASSETS / "page.html").read_text("utf-8")  # type: ignore[assignment]
        document.template_variables.update(
            # Named outright, since BOKEH_RESOURCES=cdn would otherwise fetch it from outside.
            library=StaticHandler.append_version("js/bokeh.min.js"),
            colours=palette.css(),
            laws=law_names(),
            control=self._access.control,
            needs_token=NEEDS_TOKEN,
        )
        # Bokeh gives up after five tries, and its token lasts five minutes. The page reloads.
        document.config.update(reconnect_session=False, notify_connection_status=False)
        charts.build(document, self._picture)

    async def _change(self, name: str, values: Mapping[str, Any]) -> AppliedChange:
        asked = asyncio.run_coroutine_threadsafe(
            self._dispatcher.change(name, values), self._monitor_loop
        )
        return await asyncio.wrap_future(asked)
