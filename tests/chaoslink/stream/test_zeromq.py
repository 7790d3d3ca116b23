import asyncio
import json
import socket

import msgpack
import numpy as np
import pytest
import zmq
import zmq.asyncio

from chaoslink.errors import InputError
from chaoslink.stream.protocol.frames import Frame
from chaoslink.stream.protocol.limits import MAX_BYTES
from chaoslink.stream.protocol.wire import encode_frame
from chaoslink.stream.transports.address import parse_address
from chaoslink.stream.transports.interface import TransportSettings, publisher, subscriber
from chaoslink.stream.transports.zeromq.mismatch import OTHER_BEGINNINGS
from tests.streams import PATIENCE, collect, numbered, repeating, until
from tests.system.processes import free_address


@pytest.fixture
def outside():
    """Plain pyzmq, as another program would use it."""
    context = zmq.asyncio.Context()
    yield context
    context.destroy(linger=0)


async def test_a_plain_subscriber_reads_our_frames(outside):
    async with publisher(":0") as out:
        with outside.socket(zmq.SUB) as plain:
            plain.subscribe("")
            plain.connect(out.address)
            await out.subscribed(1)
            await out.send("signal", [encode_frame(Frame("r", 5, 0.5, 0.1, np.array([1.0, 2.0])))])
            topic, payload = await plain.recv_multipart()
    assert topic == b"signal"
    expected = {"v": 1, "run": "r", "seq": 5, "t": 0.5, "dt": 0.1, "y": [1.0, 2.0]}
    assert msgpack.unpackb(payload).items() >= expected.items()


async def test_a_message_in_the_wrong_number_of_parts_arrives_empty(outside):
    address = free_address()
    with outside.socket(zmq.XPUB) as plain:
        plain.bind(address)
        async with subscriber(address) as incoming:
            while await plain.recv() != b"\1signal":
                pass
            for parts in ([b"signal map"], [b"signal", b"a", b"b"], [b"signals", b"other"]):
                await plain.send_multipart(parts)
            await plain.send_multipart([b"signal", b"good"])
            assert await collect(incoming, 3) == [b"", b"", b"good"]


FRAME = {"v": 1, "run": "r", "seq": 0, "t": 0, "dt": 0.1, "y": [1.5]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parts", "arrived", "detail"),
    [
        ([msgpack.packb(FRAME)], "in one part", "a map, and no topic"),
        ([json.dumps(FRAME).encode()], "in one part", 'begins with {"v": 1'),
        ([b"signal " + json.dumps(FRAME).encode()], "in one part", "begins with signal {"),
        ([b"temp 21.5"], "in one part", "begins with temp 21.5"),
        ([np.arange(4.0).tobytes()], "in one part", "32 bytes"),
        ([b"\x1b[2J"], "in one part", "4 bytes"),
        ([b"sine", msgpack.packb(FRAME)], "under another topic", "begins with sine"),
        ([b"signals", msgpack.packb(FRAME)], "under another topic", "begins with signals"),
        ([b"data", b"header", b"array"], "in more than two parts", "begins with data"),
    ],
)
async def test_a_publisher_of_another_shape_is_described_and_then_heard_once_mended(
    outside, parts, arrived, detail, caplog
):
    with outside.socket(zmq.PUB) as plain:
        port = plain.bind_to_random_port("tcp://127.0.0.1")
        async with subscriber(f":{port}") as incoming, asyncio.timeout(PATIENCE):
            while not caplog.text:
                await plain.send_multipart(parts)
                assert {payload for _, payload in await incoming.receive(0.05)} <= {b""}
            while ("signal", b"good") not in await incoming.receive(0.05):
                await plain.send_multipart([b"signal\0", b"good"])
    (line,) = caplog.messages
    assert f"messages arrive {arrived}; send two parts" in line
    assert detail in line


@pytest.mark.slow
async def test_a_subscriber_that_hears_nothing_asks_for_no_topic_but_its_own(outside):
    with outside.socket(zmq.XPUB) as plain:
        port = plain.bind_to_random_port("tcp://127.0.0.1")
        async with subscriber(f":{port}") as incoming, asyncio.timeout(PATIENCE):
            asked = {(await plain.recv())[1:] for _ in range(2 + len(OTHER_BEGINNINGS))}
            await plain.send_multipart([b"signal", b"good"])
            assert await collect(incoming, 1) == [b"good"]
            withdrawn = {(await plain.recv())[1:] for _ in OTHER_BEGINNINGS}
    topics = (b"signal", b"status", b"truth", b"trace", b"control")
    matching = {start for start in asked if any(topic.startswith(start) for topic in topics)}
    assert matching == asked - withdrawn == {b"signal", b"status"}


async def test_subscribers_that_share_a_context_come_and_go_by_themselves():
    async with publisher(":0") as out, subscriber(out.address) as staying:
        for _ in range(20):
            async with subscriber(out.address):
                pass
        async with repeating(out, b"still here"):
            assert await collect(staying, 1)


async def test_each_of_many_oversized_messages_is_counted_and_survived(caplog):
    async with publisher(":0") as out, subscriber(out.address) as incoming:
        for number in range(5):
            async with repeating(out, b"%d" % number):
                while b"%d" % number not in await collect(incoming, 1):
                    pass
            await out.send("signal", [bytes(2 * MAX_BYTES)])
        async with repeating(out, b"last"):
            while b"last" not in await collect(incoming, 1):
                pass
    assert incoming.dropped == 5
    assert caplog.text.count("send smaller frames") == 1


async def test_a_publisher_that_ends_is_not_taken_for_an_oversized_message():
    address = free_address()
    async with subscriber(address) as incoming:
        async with publisher(address) as out:
            await out.subscribed(1)
        await until(lambda: incoming.reconnects)
        await incoming.receive(0.2)
        assert (incoming.dropped, incoming.connected) == (0, False)


async def test_a_publisher_that_ends_in_mid_handshake_is_not_taken_for_a_refusal(caplog):
    with socket.create_server(("127.0.0.1", 0)) as dying:
        address = f":{dying.getsockname()[1]}"
        async with subscriber(address) as incoming:
            connection, _ = await asyncio.to_thread(dying.accept)
            dying.close()
            connection.close()
            async with publisher(address) as out, repeating(out, b"back"):
                await collect(incoming, 1)
    assert "handshake" not in caplog.text


async def test_what_one_slow_subscriber_loses_is_counted_exactly():
    async with publisher(":0") as out, subscriber(out.address) as incoming:
        await out.subscribed(1)
        await out.send("signal", numbered(4000, 20_000), wait=False)
        assert out.dropped > 0
        assert len(await collect(incoming, 4000 - out.dropped)) == 4000 - out.dropped


@pytest.mark.slow
async def test_a_subscriber_that_is_not_reading_is_not_reconnected():
    watchful = TransportSettings(silence=0.2)
    async with publisher(":0") as out, subscriber(out.address, ["signal"], watchful) as incoming:
        await out.subscribed(1)
        await out.send("signal", numbered(500))
        await asyncio.sleep(1)
        assert await collect(incoming, 500) == numbered(500)


async def test_a_busy_port_is_named_with_a_remedy():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"127.0.0.1:{port}: the port is in use; stop"):
            async with publisher(f":{port}"):
                pass


async def test_an_address_of_another_machine_cannot_be_bound():
    with pytest.raises(InputError, match="no such address; use 127"):
        async with publisher("192.0.2.1:5555"):
            pass


@pytest.mark.parametrize("address", ["tcp://*:5555", "0.0.0.0:5555", ":0", "localhost:*"])
def test_a_subscriber_needs_one_host_and_port(address):
    with pytest.raises(InputError, match="name one host and one port"):
        subscriber(address)


async def test_names_serve_at_both_ends_and_loopback_draws_no_warning(caplog):
    async with (
        publisher("localhost:*") as out,
        subscriber(f"localhost:{parse_address(out.address).port}") as incoming,
    ):
        await asyncio.wait_for(out.subscribed(1), PATIENCE)
        await out.send("signal", [b"by name"])
        assert await collect(incoming, 1) == [b"by name"]
    assert caplog.text == ""


async def test_listening_beyond_loopback_without_keys_warns_once(caplog):
    async with publisher("tcp://*:0") as out:
        await out.send("signal", numbered(3))
    assert caplog.text.count("add --key") == 1
