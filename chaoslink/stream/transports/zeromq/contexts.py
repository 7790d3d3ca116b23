"""Contexts that subscribers share, since each costs two threads and five or more descriptors.

ZeroMQ looks a name up in its context's one thread, and a lookup that hangs stops every socket
there. So numeric addresses share one context, and each name has its own, up to a limit.
"""

import ipaddress
import threading
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import zmq

from chaoslink.stream.transports.zeromq.sockets import Context, terminate

MOST_CONTEXTS = 8
_MOST_SOCKETS = 4096  # a subscriber takes three, and ZeroMQ's default is 1,023
_CLOSE_WITHIN = 0.25  # seconds; a name lookup may hang, and must not hold up a stop


class _Pool(threading.local):
    """One for each thread, as a thread has one event loop."""

    def __init__(self) -> None:
        self.contexts: dict[str, Context] = {}  # by the name that it was made for; "" for numbers
        self.users: Counter[str] = Counter()


_pool = _Pool()


@asynccontextmanager
async def shared_context(host: str) -> AsyncIterator[Context]:
    """Close its sockets inside the block."""
    contexts, users = _pool.contexts, _pool.users
    key = "" if _is_numeric(host) else host
    names = [name for name in contexts if name]
    if key and key not in names and len(names) >= MOST_CONTEXTS - 1:
        key = min(names, key=users.__getitem__)
    if key not in contexts:
        contexts[key] = Context()
        contexts[key].set(
            zmq.MAX_SOCKETS, min(_MOST_SOCKETS, int(contexts[key].get(zmq.SOCKET_LIMIT)))
        )
    users[key] += 1
    try:
        yield contexts[key]
    finally:
        users[key] -= 1
        if not users[key]:
            del users[key]
            await terminate(contexts.pop(key), _CLOSE_WITHIN)


def _is_numeric(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
