"""Calls the JSON route of a running monitor. It follows no proxy or redirect with the token."""

import json
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from typing import Any
from urllib.parse import quote

from chaoslink.errors import InputError, RunError, printable
from chaoslink.stream.transports.address import EVERY_INTERFACE, LOOPBACK, Address

_TIMEOUT = 75  # seconds: longer than the monitor waits for a node
_LARGEST_ANSWER = 1 << 24
"""Bytes; far above any monitor's, and a bound on what another server sends."""


def call(where: Address, token: str | None, node: str, values: dict[str, str] | None) -> Any:
    """With values, change the node. Without, describe it, or every node if none is named."""
    host = LOOPBACK if where.host in EVERY_INTERFACE else where.host
    connection = HTTPConnection(host, where.port, timeout=_TIMEOUT)
    headers = {"Content-Type": "application/json"}
    headers |= {"Authorization": f"Bearer {token}"} if token else {}
    body = json.dumps(values) if values else None
    try:
        path = f"/api/nodes/{quote(node, safe='', errors='replace')}"
        connection.request("POST" if values else "GET", path, body, headers)
        response = connection.getresponse()
        answer = json.loads(response.read(_LARGEST_ANSWER))
        if not isinstance(answer, dict) or not answer.keys() & {"error", "nodes", "name", "set"}:
            raise ValueError
    except (OSError, HTTPException, ValueError) as error:
        cause = getattr(error, "strerror", None) or "it is something else"
        raise RunError(
            f"no monitor answers at {where} ({cause}); start run or monitor with --dashboard PORT, "
            "and give the same here"
        ) from None
    finally:
        connection.close()
    if response.status == HTTPStatus.OK:
        return answer
    failed = response.status == HTTPStatus.CONFLICT or response.status >= 500
    raise (RunError if failed else InputError)(printable(answer.get("error"), 500))
