"""Brokers that take less than our nodes would like to send."""

import asyncio
import re
import ssl
from contextlib import asynccontextmanager, suppress

import numpy as np
import pytest

from chaoslink.stream.protocol.frames import Frame
from chaoslink.stream.protocol.wire import decode_frame, encode_frame, encode_status
from chaoslink.stream.transports.interface import TransportSettings, publisher, subscriber
from tests.broker import Broker
from tests.streams import PATIENCE, collect, numbered, repeating, until

WAIT = "wait"
STATUS = encode_status({"node": "relay", "kind": "relay", "t": 1.5})


def frames(count, size):
    """Every sample is its own number."""
    starts = range(0, count * size, size)
    return [encode_frame(Frame("r", k, k, 1, np.arange(k, k + size, 1.0))) for k in starts]


async def samples(incoming, count):
    received = []
    while len(received) < count:
        for payload in await collect(incoming, 1):
            received += decode_frame(payload).y.tolist()
    return received


async def passes_whole(address, count, size, wait=True):
    async with publisher(address) as out, subscriber(address) as incoming:
        await asyncio.wait_for(out.subscribed(1), PATIENCE)
        await out.send("status", [STATUS])
        _, received = await asyncio.gather(
            out.send("signal", frames(count, size), wait), samples(incoming, count * size)
        )
    return received == list(range(count * size)) and (out.dropped, incoming.reconnects) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "options", "count", "size", "wait"),
    [
        (131_072, "", 3, 50_000, True),
        (1000, "", 1, 100_000, True),  # in more parts than the broker would queue
        (1000, "?qos=1", 20, 500, False),
        (2000, "?qos=2&format=json", 5, 1000, True),
        (1000, "?version=3&max_packet_size=1000", 5, 1000, True),
    ],
)
async def test_frames_are_split_to_the_brokers_size(tmp_path, limit, options, count, size, wait):
    with Broker(tmp_path, config=[f"max_packet_size {limit}"]) as broker:
        assert await passes_whole(broker.address("a/long/topic" * 9) + options, count, size, wait)


async def test_a_limit_that_the_broker_keeps_to_itself_can_be_stated(tmp_path):
    with Broker(tmp_path, config=["message_size_limit 1000"]) as broker:
        assert await passes_whole(broker.address() + "?max_packet_size=1000", 5, 1000)


async def test_what_waited_for_the_broker_is_split_once_its_limit_is_known(tmp_path):
    with Broker(tmp_path, config=["max_packet_size 1000"], started=False) as broker:
        async with publisher(broker.address() + "?qos=1") as out:
            await out.send("signal", frames(3, 1000), wait=True)
            broker.start()
        assert out.dropped == 0
        assert "oversize" not in broker.log


@pytest.mark.slow
@pytest.mark.parametrize("qos", [0, 1])
async def test_a_broker_that_hangs_up_at_a_limit_it_never_named_gets_the_remedy(
    tmp_path, qos, caplog
):
    with Broker(tmp_path, config=["max_packet_size 1000"]) as broker:
        address = f"{broker.address()}?version=3&qos={qos}"
        async with publisher(address) as out, repeating(out, *frames(1, 1000)):
            await until(lambda: "add ?max_packet_size=" in caplog.text)


@pytest.mark.slow
@pytest.mark.parametrize("version", [3, 5])
@pytest.mark.parametrize(("asked", "allowed"), [(2, 1), (2, 0), (1, 0)])
async def test_qos_steps_down_to_the_brokers_with_a_warning(
    tmp_path, version, asked, allowed, caplog
):
    with Broker(tmp_path, config=[f"max_qos {allowed}"]) as broker:
        assert await passes_whole(f"{broker.address()}?qos={asked}&version={version}", 50, 10)
    assert len(caplog.messages) == 2  # one at each end
    assert all(f"allows only QoS {allowed}" in line for line in caplog.messages)


@pytest.mark.parametrize("qos", [1, 2])
async def test_what_the_broker_turns_down_is_counted_as_unsent(tmp_path, qos, caplog):
    rules = tmp_path / "rules"
    rules.write_text("topic readwrite chaos/signal/#\ntopic deny chaos/signal\n")
    with Broker(tmp_path, config=[f"acl_file {rules}"]) as broker:
        async with publisher(f"{broker.address()}?qos={qos}") as out:
            await out.send("truth", numbered(7), wait=True)
            await out.send("signal", frames(30, 10), wait=True)
    assert (out.dropped, out.dropped_samples) == (30, 300)
    assert "check its access rules (Not authorized)" in caplog.text


async def test_what_never_left_for_want_of_a_broker_is_counted_as_unsent(tmp_path):
    async with publisher(Broker(tmp_path).address()) as out:
        await out.send("signal", frames(1200, 3))
    assert (out.dropped, out.dropped_samples) == (1200, 3600)


@asynccontextmanager
async def in_front_of(broker, answer):
    """`answer` takes a client's first packet. It gives what to say before hanging up, or None.

    It may also give WAIT, to say nothing until the client hangs up.
    """
    connections = set()

    async def serve(reader, writer):
        connections.add(asyncio.current_task())
        hello = await reader.read(4096)
        if (said := answer(hello)) == WAIT:
            await reader.read()
        elif said is not None:
            writer.write(said)
        else:
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", broker.port)
            far_writer.write(hello)
            await asyncio.gather(carry(reader, far_writer), carry(far_reader, writer))
        writer.close()

    async def carry(reader, writer):
        with suppress(ConnectionError):
            while data := await reader.read(65536):
                writer.write(data)
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1") as server:
        yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}/old"
        await asyncio.wait(connections, timeout=PATIENCE)


def versions_seen(broker):
    """mosquitto logs 3.1.1 as p2."""
    return [{"2": 3, "5": 5}[code] for code in re.findall(r"\(p(\d), c", broker.log)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "said",
    [b"", WAIT, b"\x20\2\0\1", b"\x20\2\0\2"],
    ids=["hangs up", "waits", "wrong version", "wrong id"],
)
async def test_a_broker_that_knows_only_version_3_is_spoken_to_in_it(tmp_path, said, caplog):
    with Broker(tmp_path) as broker:
        async with in_front_of(broker, lambda hello: said if b"MQTT\5" in hello else None) as old:
            assert await passes_whole(old, 20, 10)
    assert caplog.text == ""


async def test_one_hang_up_does_not_cost_a_broker_its_version_5(tmp_path):
    answers = [b""]  # as from a container's port, while the broker behind it starts
    with Broker(tmp_path) as broker:
        async with (
            in_front_of(broker, lambda _: answers.pop() if answers else None) as address,
            subscriber(address) as incoming,
        ):
            await until(lambda: incoming.connected)
    assert versions_seen(broker)[-1] == 5


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["retain_available true", "retain_available false"])
async def test_version_3_is_spoken_when_asked_for(tmp_path, rule):
    with Broker(tmp_path, config=[rule]) as broker:
        assert await passes_whole(broker.address() + "?version=3", 20, 10)
    assert set(versions_seen(broker)) == {3}


async def test_version_5_is_kept_to_when_asked_for_and_a_hang_up_is_named(tmp_path, caplog):
    with Broker(tmp_path) as broker:
        async with (
            in_front_of(broker, lambda hello: b"" if b"MQTT\5" in hello else None) as old,
            subscriber(old + "?version=5"),
        ):
            await until(lambda: "?version= (it hangs up without an answer)" in caplog.text)
    assert versions_seen(broker) == []


@pytest.fixture
def strict_python(monkeypatch):
    """The checks that Python makes from 3.13 on."""
    make = ssl.create_default_context

    def strict(**options):
        context = make(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)


@pytest.mark.slow
@pytest.mark.usefixtures("strict_python")
async def test_a_home_made_authority_is_trusted_for_its_own_names_only(tmp_path, caplog):
    with Broker(tmp_path, tls="authority") as broker:
        address = broker.address().replace("127.0.0.1", "localhost")
        trusting = TransportSettings(tls_ca=str(broker.certificate))
        async with subscriber(address, settings=trusting) as incoming:
            await until(lambda: incoming.connected or caplog.text)
            assert incoming.connected
        async with subscriber(broker.address(), settings=trusting):
            await until(lambda: "it is for another host" in caplog.text)
        another = TransportSettings(tls_ca=str(Broker(tmp_path, tls="authority").certificate))
        async with subscriber(address, settings=another):
            await until(lambda: "give --tls-ca the certificate of the authority" in caplog.text)
    assert len(versions_seen(broker)) == 1
