"""A TCP proxy on loopback that can swallow traffic while keeping its connections open."""

import socket
import threading
import time
from contextlib import suppress


class Proxy:
    """A connection that was ever swallowed stays dead, as after a router forgets it."""

    def __init__(self, target_port):
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.seen = bytearray()  # the first megabyte that crossed, in either direction
        self._sockets = []
        self._dead = set()
        self._swallowing = False
        self._flowing = threading.Event()
        self._flowing.set()

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *error):
        for end in (self._listener, *self._sockets):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()

    def swallow(self):
        self._swallowing = True
        self._dead.update(self._sockets)

    def stall(self, seconds):
        """Hold everything back and then deliver it, as TCP does around a lost packet."""
        self._flowing.clear()
        time.sleep(seconds)
        self._flowing.set()

    def heal(self):
        """Carry new connections again."""
        self._swallowing = False

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                try:
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                if self._swallowing:
                    self._dead.update((near, far))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                self._flowing.wait()
                if source not in self._dead:
                    if len(self.seen) < 1 << 20:
                        self.seen += data
                    sink.sendall(data)
        if source not in self._dead:
            with suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)
