"""The baselines for UDP: a socket and msgpack pass the same frames, and nothing is computed.

One runs in an asyncio loop, as the baseline for ZeroMQ does. The other blocks in `recv`.
"""

import asyncio
import socket
import sys
import time

import msgpack

from benchmarks.bare import tell

LONGEST = 2048  # bytes


def packed(number: int, size: int) -> bytes:
    seq = number * size
    frame = {"v": 1, "run": "bare", "seq": seq, "t": seq * 0.01, "dt": 0.01, "y": [1.2345] * size}
    return bytes(msgpack.packb({**frame, "sent": time.time()}))


async def send(style: str, port: int, frames: int, size: int, frame_rate: float) -> None:
    out = socket.socket(type=socket.SOCK_DGRAM)
    tell("ready")
    sys.stdin.readline()
    start = time.monotonic()
    for number in range(frames):
        wait = max(start + number / frame_rate - time.monotonic(), 0)
        await asyncio.sleep(wait) if style == "asyncio" else time.sleep(wait)  # noqa: ASYNC251
        out.sendto(packed(number, size), ("127.0.0.1", port))
    sys.stdin.read()


async def receive(style: str, port: int, frames: int) -> None:
    listener, loop = socket.socket(type=socket.SOCK_DGRAM), asyncio.get_running_loop()
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    listener.bind(("127.0.0.1", port))
    listener.setblocking(style == "blocking")
    tell("ready")
    latencies = []
    for _ in range(frames):
        data = (
            listener.recv(LONGEST)
            if style == "blocking"
            else await loop.sock_recv(listener, LONGEST)
        )
        frame = msgpack.unpackb(data)
        latencies.append(time.time() - frame["sent"])
    tell("ended")
    tell("timed", latencies=latencies)


if __name__ == "__main__":
    match sys.argv[1:]:
        case [style, "send", port, frames, size, frame_rate]:
            asyncio.run(send(style, int(port), int(frames), int(size), float(frame_rate)))
        case [style, "receive", port, frames]:
            asyncio.run(receive(style, int(port), int(frames)))
