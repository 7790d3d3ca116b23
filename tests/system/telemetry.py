"""A stand-in for a whole chain: made-up telemetry at a steady pace, on a plain ZeroMQ socket."""

import threading
import time
from bisect import bisect_right

import zmq

from chaoslink.stream.protocol import wire
from chaoslink.stream.protocol.frames import Frame
from tests.repeater.monitor.made_up import DT, status, trace, truth

_STEP = 0.02  # seconds


class Telemetry(threading.Thread):
    def __init__(self, rate, trace=trace, **said):
        super().__init__()
        self._trace, self._said = trace, said
        self._block = round(rate * _STEP)
        self._times = []  # at which each block had been sent
        self._done = threading.Event()
        self._socket = zmq.Context.instance().socket(zmq.PUB)
        self.address = f"tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self._done.set()
        self.join()
        self._socket.close(linger=0)

    def seconds_behind(self, samples, moment):
        """How long before that moment the first sample after these was sent."""
        missing = samples // self._block
        return moment - self._times[missing] if missing < bisect_right(self._times, moment) else 0

    def run(self):
        while not self._done.wait(_STEP):
            start = len(self._times) * self._block
            end = start + self._block
            for topic, payload in (
                (b"truth", wire.encode_frame(Frame(*truth(start, end)))),
                (b"trace", wire.encode_trace(self._trace(start, end))),
                (b"status", wire.encode_status(status(t=end * DT, **self._said))),
            ):
                self._socket.send_multipart([topic, payload])
            self._times.append(time.monotonic())
