import asyncio
import gc
import json
import math
import queue
from contextlib import contextmanager, suppress

import aiomqtt
import numpy as np
import paho.mqtt.client as paho
import pytest

from chaoslink.stream.protocol.frames import Frame
from chaoslink.stream.protocol.limits import MAX_BYTES
from chaoslink.stream.protocol.packing import unpack
from chaoslink.stream.protocol.wire import decode_frame, encode_frame, encode_status
from chaoslink.stream.transports.address import parse_address
from chaoslink.stream.transports.interface import TransportSettings, publisher, subscriber
from chaoslink.stream.transports.mqtt import connection
from tests.broker import Broker
from tests.proxy import Proxy
from tests.streams import PATIENCE, collect, numbered, repeating, until

STATUS = {"node": "relay", "kind": "relay", "t": 1.5, "gamma": math.nan}


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


@contextmanager
def outsider(broker, topic):
    """A plain paho subscriber. Yields a function that awaits its next message."""
    messages, subscribed = queue.Queue(), queue.Queue()
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _client, _data, message: messages.put(message)
    client.on_subscribe = lambda *_: subscribed.put(True)
    client.connect("127.0.0.1", broker.port)
    client.subscribe(topic, qos=2)
    client.loop_start()
    subscribed.get(timeout=PATIENCE)
    yield lambda: asyncio.to_thread(messages.get, timeout=PATIENCE)
    client.disconnect()
    client.loop_stop()


@pytest.mark.slow
async def test_samples_resume_after_a_late_start_and_a_restart_of_the_broker(tmp_path, caplog):
    with Broker(tmp_path, started=False) as broker:
        async with publisher(broker.address()) as out, subscriber(broker.address()) as incoming:
            await until(lambda: "no connection to the broker" in caplog.text)
            for life in (b"late", b"restarted"):
                broker.start()
                async with repeating(out, life):
                    while life not in await collect(incoming, 1):
                        pass
                broker.stop()
            await until(lambda: incoming.reconnects == 2)
    assert "lost the broker" in caplog.text


async def test_the_outbox_is_bounded_while_the_broker_is_away(tmp_path):
    with Broker(tmp_path, started=False) as broker:
        async with publisher(broker.address()) as out:
            await out.send("signal", numbered(5000), wait=False)
            assert out.dropped == 4000


@pytest.mark.parametrize("qos", [0, 1, 2])
async def test_the_chosen_quality_of_service_is_used_and_keeps_order(broker, qos):
    settings = TransportSettings(qos=qos)
    with outsider(broker, "chaos/signal") as overheard:
        async with (
            publisher(broker.address(), settings) as out,
            subscriber(broker.address() + f"?qos={qos}") as incoming,
        ):
            await out.subscribed(1)
            await out.send("signal", numbered(500), wait=True)
            assert await collect(incoming, 500) == numbered(500)
        assert (await overheard()).qos == qos


@pytest.mark.slow
async def test_json_is_strict_and_reads_back_bit_for_bit(broker):
    y = np.random.default_rng(1).normal(size=100)
    y[3] = math.nan
    with outsider(broker, "chaos/signal") as overheard:
        async with publisher(broker.address() + "?format=json") as out:
            await out.anyone()  # must not wait for ever on a subscriber that it cannot count
            await out.send("signal", [encode_frame(Frame("r", 0, 0.0, 0.1, y))], wait=True)
        payload = (await overheard()).payload
    assert json.loads(payload, parse_constant=pytest.fail)["y"][2:4] == [y[2], None]
    np.testing.assert_array_equal(decode_frame(payload).y, y)


async def test_status_is_retained_for_outside_tools_and_ends_as_offline(broker):
    async with publisher(broker.address(), name="relay") as out:
        async with subscriber(broker.address(), ["status"]) as incoming:
            await out.subscribed(1, "status")
            await out.send("status", [encode_status(STATUS)])
            await collect(incoming, 1)
        with outsider(broker, "chaos/signal/status") as overheard:
            assert unpack((await overheard()).payload)["t"] == 1.5
        async with subscriber(broker.address(), ["status"]) as late:
            await until(lambda: late.connected)
            assert await late.receive(0.2) == []
    with outsider(broker, "chaos/signal/status") as overheard:
        while (status := unpack((await overheard()).payload)).get("online", True):
            pass
    assert status == {"node": "relay", "kind": "relay", "t": 1.5, "online": False}


async def test_the_broker_announces_a_publisher_that_was_cut_off(broker):
    with outsider(broker, "chaos/status") as overheard:
        proxy = Proxy(broker.port).__enter__()
        async with publisher(
            f"mqtt://127.0.0.1:{proxy.port}/chaos", name="a", kind="sender"
        ) as out:
            await out.subscribed(0)
            proxy.__exit__()
            will = unpack((await overheard()).payload)
    assert will == {"node": "a", "kind": "sender", "t": 0, "online": False}


async def test_in_version_3_an_oversized_message_arrives_and_is_skipped(broker):
    address = broker.address() + "?version=3"
    async with publisher(address) as out, subscriber(address) as incoming:
        await asyncio.wait_for(out.subscribed(1), PATIENCE)
        await out.send("signal", [bytes(2 << 20), b"in 3.1.1"])
        assert await collect(incoming, 1) == [b"in 3.1.1"]
        assert incoming.dropped == 1


def tracebacks(caplog):
    """What the event loop had to report itself, once abandoned futures have been collected."""
    gc.collect()
    return [record.getMessage() for record in caplog.records if record.name == "asyncio"]


@pytest.mark.slow
async def test_a_server_that_never_answers_is_reported_and_hung_up_on(caplog, monkeypatch):
    monkeypatch.setattr(connection, "_CONNECT_WITHIN", 0.2)
    hung_up = []

    async def mute(reader, writer):
        with suppress(ConnectionError):
            await reader.read()
        hung_up.append(writer.close())

    async with await asyncio.start_server(mute, "127.0.0.1") as server:
        async with subscriber(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}/mute"):
            await until(lambda: len(hung_up) >= 2 or tracebacks(caplog))
        await asyncio.sleep(0.1)
    assert "it does not answer" in caplog.text
    assert tracebacks(caplog) == []


@pytest.mark.slow
@pytest.mark.parametrize("qos", [0, 1])
async def test_a_broker_that_dies_under_load_leaves_no_traceback(broker, qos, caplog):
    async def flood():
        while True:
            await out.send("signal", numbered(5), wait=False)
            await asyncio.sleep(0)

    async with publisher(broker.address(), TransportSettings(qos=qos)) as out:
        flooding = asyncio.create_task(flood())
        for _ in range(5):
            await asyncio.wait_for(out.subscribed(0), PATIENCE)
            await asyncio.to_thread(broker.stop)
            await asyncio.to_thread(broker.start)
        flooding.cancel()
    assert tracebacks(caplog) == []


async def test_a_message_that_the_broker_will_not_take_is_given_up_on(tmp_path, caplog):
    with Broker(tmp_path, config=["max_packet_size 2000"]) as strict:
        address = strict.address() + "?qos=1"
        async with publisher(address) as out, subscriber(address) as incoming:
            await out.subscribed(1)
            await out.send("signal", [bytes(3000)])
            async with repeating(out, b"after"):
                assert set(await collect(incoming, 1)) == {b"after"}
    assert out.dropped >= 1
    assert "size limit" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("qos", [0, 1, 2])
async def test_oversized_messages_are_reported_and_block_nothing(broker, qos, caplog):
    address = f"{broker.address()}?qos={qos}"
    async with publisher(address) as out, subscriber(address) as incoming:
        await out.subscribed(1)
        for _ in range(25):  # more than a broker lets go unconfirmed
            await out.send("signal", [bytes(MAX_BYTES + 5000)], wait=True)
        await out.send("signal", [b"after"], wait=True)
        assert await collect(incoming, 1) == [b"after"]
        assert incoming.reconnects == 0
    assert caplog.text.count("send smaller frames") == 1


@pytest.mark.slow
@pytest.mark.parametrize("qos", [1, 2])
@pytest.mark.parametrize("rule", ["max_inflight_messages 3", "retain_available false"])
async def test_a_frugal_broker_delivers_everything(tmp_path, rule, qos, caplog):
    payloads = [b"%d" % number for number in range(200)]
    with Broker(tmp_path, config=[rule]) as frugal:
        address = f"{frugal.address()}?qos={qos}"
        async with publisher(address) as out, subscriber(address) as incoming:
            await out.subscribed(1)
            await out.send("status", [encode_status(STATUS)])
            await out.send("signal", payloads, wait=True)
            assert await collect(incoming, len(payloads)) == payloads
    assert "the broker" not in caplog.text


async def test_a_message_against_the_access_rules_is_reported(tmp_path, caplog):
    rules = tmp_path / "rules"
    rules.write_text("topic readwrite chaos/signal/#\ntopic deny chaos/signal\n")
    with Broker(tmp_path, config=[f"acl_file {rules}"]) as strict:
        async with publisher(strict.address() + "?qos=1") as out, repeating(out, b"refused"):
            await until(lambda: "check its access rules (Not authorized)" in caplog.text)


async def test_however_a_connection_ends_there_is_another(broker):
    fates = [asyncio.CancelledError(), ValueError(), ExceptionGroup("", [OSError()])]

    async def session(_client):
        if fates:
            raise fates.pop()
        await asyncio.Event().wait()

    kept = connection.Connection(parse_address(broker.address()), TransportSettings(), 5)
    async with kept.kept(session, print, aiomqtt.Will("gone")):
        await until(lambda: kept.connected and kept.reconnects == 3)
