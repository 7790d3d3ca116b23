"""The UDP transport against bare sockets."""

import asyncio
import hashlib
import hmac
import json
import socket
from contextlib import ExitStack, suppress

import msgpack
import numpy as np
import pytest

from chaoslink.errors import InputError
from chaoslink.stream.protocol import wire
from chaoslink.stream.transports.interface import TransportSettings, publisher, subscriber
from chaoslink.stream.transports.udp import hosts
from tests.sample_frames import end, frame, rossler
from tests.streams import collect, numbered, repeating, until
from tests.system.networks import port_of
from tests.system.processes import free_port, free_udp_address


@pytest.fixture
def bare():
    """Opens a listening socket, and gives its address and a function that empties it."""
    with ExitStack() as stack:

        def listen(host="127.0.0.1", port=0):
            listener = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            listener.bind((host, port))
            listener.setblocking(False)

            def arrived():
                datagrams = []
                with suppress(BlockingIOError):
                    while True:
                        datagrams.append(listener.recv(70_000))
                return datagrams

            return f"udp://{host}:{listener.getsockname()[1]}", arrived

        yield listen


def with_secret(tmp_path, text):
    (path := tmp_path / f"secret-{len(text)}").write_text(text)
    path.chmod(0o600)
    return TransportSettings(udp_secret_file=str(path))


@pytest.mark.parametrize("form", ["msgpack", "json"])
@pytest.mark.parametrize("with_sigma", [False, True])
@pytest.mark.parametrize("size", [1, 64, 65, 130, 137, 1000])
async def test_frames_are_split_to_fit_1200_bytes(bare, tmp_path, form, with_sigma, size):
    address, arrived = bare()
    sigma = np.linspace(0.1, 1, size) if with_sigma else None
    whole = frame(100, size, signal=rossler(), sigma=sigma, source="regenerated")
    async with publisher(f"{address}?format={form}", with_secret(tmp_path, "key\r\n")) as out:
        await out.send("signal", [wire.encode_frame(whole, stamp=True)])
    datagrams = arrived()
    assert max(map(len, datagrams)) <= 1200
    assert sum(map(len, datagrams)) > 550 * (len(datagrams) - 1)
    seq, values, sigmas = 100, [], []
    for datagram in datagrams:
        signature, body = datagram[:33], datagram[33:]
        assert signature == b"\xc1" + hmac.new(b"key", body, hashlib.sha256).digest()
        part = json.loads(body) if form == "json" else msgpack.unpackb(body)
        assert (part["seq"], part["source"]) == (seq, "regenerated")
        assert part["t"] == pytest.approx(seq * 0.01)
        y, stated = (part.get(key, 0) for key in ("y", "sigma"))
        y, stated = (np.frombuffer(v) if isinstance(v, bytes) else v for v in (y, stated))
        values, sigmas = [*values, *y], [*sigmas, *np.resize(stated, len(y))]
        seq += len(y)
    assert values == whole.y.tolist()
    assert sigmas == (sigma.tolist() if with_sigma else [0] * size)


@pytest.mark.slow
async def test_the_end_of_a_run_is_sent_many_times_and_heard_once(bare):
    address, arrived = bare()
    ours, payloads = (
        free_udp_address(),
        [wire.encode_frame(f) for f in (frame(0), frame(0), end(10))],
    )
    async with subscriber(ours) as incoming:
        async with publisher(f"{address},{ours}") as out:
            await out.send("signal", payloads)
            await out.send("status", [b"stays here"])
        assert arrived() == [*payloads[:2], *30 * payloads[2:]]
        assert await collect(incoming, 3) == payloads
        assert await incoming.receive(0.1) == []


async def test_a_long_burst_is_paced_so_that_all_of_it_arrives():
    address = free_udp_address()
    async with subscriber(address) as incoming, publisher(address) as out:
        await out.send("signal", numbered(5000, 1000))
        received = await incoming.receive()
        assert len(received) == 1024
        assert [p for _, p in received] + await collect(incoming, 3976) == numbered(5000, 1000)


@pytest.mark.slow
async def test_a_listener_that_is_not_read_keeps_a_bounded_backlog():
    address = free_udp_address()
    async with subscriber(address) as incoming, publisher(address) as out:
        await out.send("signal", numbered(9000, 1200))
        await until(lambda: incoming.dropped)
        kept = 0
        while messages := await incoming.receive(0.1):
            kept += len(messages)
        assert kept * 1200 < 9e6
        assert kept + incoming.dropped == 9000


async def test_a_flat_out_stream_goes_on_as_a_paced_one_with_a_warning(bare, caplog):
    address, arrived = bare()
    async with publisher(address) as out:
        await out.send("signal", [wire.encode_frame(frame(0, flat_out=True))], wait=True)
    assert "flat_out" not in msgpack.unpackb(arrived()[0])
    assert "cannot hold it back" in caplog.text


@pytest.mark.parametrize(
    ("sent_with", "expected", "complaint"),
    [
        ("right", "right", None),
        ("not right", "right", "forged, or signed with another secret"),
        (None, "right", "unsigned"),
        ("right", None, "give this node the --udp-secret-file"),
    ],
)
async def test_only_a_shared_secret_lets_datagrams_in(
    tmp_path, caplog, sent_with, expected, complaint
):
    address = free_udp_address()
    near, far = (text and with_secret(tmp_path, text) for text in (sent_with, expected))
    async with subscriber(address, ["signal"], far) as incoming, publisher(address, near) as out:
        await out.send("signal", numbered(3))
        if complaint:
            await until(lambda: incoming.dropped == 3)
            assert await incoming.receive(0) == []
            assert caplog.text.count(complaint) == 1
        else:
            assert await collect(incoming, 3) == numbered(3)


async def test_the_variable_holds_the_same_secret_as_a_file(tmp_path, monkeypatch):
    monkeypatch.setenv("REPEATER_UDP_SECRET", "pässword")
    address, in_file = free_udp_address(), with_secret(tmp_path, "\ufeffpässword\n")
    async with subscriber(address, ["signal"], in_file) as incoming, publisher(address) as out:
        await out.send("signal", [b"hello"])
        assert await collect(incoming, 1) == [b"hello"]


async def test_a_listener_is_followed_when_its_name_appears_and_moves(monkeypatch, caplog):
    port, names, look_up = free_port(), {}, socket.getaddrinfo

    def from_table(host, *arguments, **options):
        if host == "peer" and host not in names:
            raise socket.gaierror
        return look_up(names.get(host, host), *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", from_table)
    monkeypatch.setattr(hosts, "LOOKUP_INTERVAL", 0.02)
    async with publisher(f"udp://peer:{port}") as out, repeating(out, b"hello"):
        await until(lambda: "no host has this name" in caplog.text)
        for host in ("127.0.0.1", "::1"):
            names["peer"] = host
            try:
                async with subscriber(f"udp://[{host}]:{port}") as incoming:
                    assert await collect(incoming, 1)
            except InputError:
                pytest.skip("this machine has no IPv6 loopback")


async def test_a_second_listener_on_one_port_is_refused():
    async with subscriber("udp://localhost:0") as first:
        assert port_of(first.address)
        with pytest.raises(InputError, match="the port is in use"):
            async with subscriber(first.address):
                pass


async def test_a_publisher_outlives_a_listener_that_is_away():
    address = free_udp_address()
    async with publisher(address) as out, repeating(out, b"hello"):
        for _ in range(2):
            await asyncio.sleep(0.1)
            async with subscriber(address) as incoming:
                assert await collect(incoming, 1)
        assert out.dropped == 0
