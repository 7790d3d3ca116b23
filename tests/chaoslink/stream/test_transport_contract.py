"""What every transport must do, and then what each capability adds. All against real peers."""

import asyncio
import time
from contextlib import AsyncExitStack

import pytest

from chaoslink.stream.protocol.limits import MAX_BYTES
from chaoslink.stream.transports.address import parse_address
from chaoslink.stream.transports.interface import (
    DRAIN_MESSAGES,
    TransportSettings,
    publisher,
    subscriber,
)
from tests.broker import Broker
from tests.proxy import Proxy
from tests.streams import PATIENCE, collect, numbered, repeating
from tests.system.processes import free_address, free_udp_address

CAPABILITIES = {
    "zeromq": {"topics", "counting", "back_pressure", "connection"},
    "mqtt": {"topics", "counting", "back_pressure", "connection"},
    "udp": set(),
}


def needs(capability):
    able = [name for name, capabilities in CAPABILITIES.items() if capability in capabilities]
    return pytest.mark.parametrize("address", able, indirect=True)


@pytest.fixture(params=CAPABILITIES)
def address(request, tmp_path):
    if request.param == "mqtt":
        with Broker(tmp_path) as broker:
            yield broker.address()
    else:
        yield free_address() if request.param == "zeromq" else free_udp_address()


@pytest.mark.slow
async def test_the_opening_burst_arrives_whole_and_in_order(address):
    async with publisher(address) as out, subscriber(address) as incoming:
        await out.anyone()
        await out.send("signal", numbered(300), wait=False)
        assert await collect(incoming, 300) == numbered(300)


async def test_a_subscriber_may_start_first(address):
    async with subscriber(address) as incoming:
        assert await incoming.receive(0.3) == []
        async with publisher(address) as out:
            await out.anyone()
            await out.send("signal", [b"first"])
            assert await incoming.receive(PATIENCE) == [("signal", b"first")]


@pytest.mark.slow
async def test_a_timeout_is_waited_out(address):
    async with publisher(address) as out, subscriber(address) as incoming:
        await out.anyone()
        began = time.monotonic()
        await out.send("status", [b"not asked for"])
        assert await incoming.receive(0.2) == []
        assert time.monotonic() - began >= 0.19
        assert await incoming.receive(0) == []


@pytest.mark.slow
async def test_a_restarted_publisher_is_heard_again(address):
    async with subscriber(address) as incoming:
        for word in (b"first life", b"second life"):
            async with publisher(address) as out:
                await out.anyone()
                await out.send("signal", [word], wait=True)
            assert await collect(incoming, 1) == [word]


@pytest.mark.slow
async def test_cancelling_a_receive_loses_nothing(address):
    async with publisher(address) as out, subscriber(address) as incoming:
        await out.anyone()
        heard = []
        for payload in numbered(20):
            waiting = asyncio.create_task(incoming.receive())
            await out.send("signal", [payload])
            await asyncio.sleep(0)
            if not waiting.cancel():
                heard += [payload for _, payload in waiting.result()]
        assert heard + await collect(incoming, 20 - len(heard)) == numbered(20)


@needs("topics")
async def test_a_subscriber_gets_only_its_topics(address):
    async with publisher(address) as out, subscriber(address, ["signal", "trace"]) as incoming:
        await out.subscribed(1, "trace")
        await out.subscribed(1, "signal")
        for topic in ("truth", "status", "trace", "signal"):
            await out.send(topic, [topic.encode()])
        assert await collect(incoming, 2) == [b"trace", b"signal"]


@pytest.mark.slow
@needs("counting")
async def test_three_identical_subscribers_each_get_everything(address):
    async with publisher(address) as out, AsyncExitStack() as stack:
        three = [await stack.enter_async_context(subscriber(address)) for _ in range(3)]
        await out.subscribed(3)
        await out.send("signal", numbered(100), wait=True)
        for incoming in three:
            assert await collect(incoming, 100) == numbered(100)
            assert incoming.reconnects == 0


@pytest.mark.slow
@needs("counting")
async def test_waiting_for_subscribers_counts_those_on_the_topic(address):
    async with publisher(address) as out, subscriber(address), subscriber(address, ["trace"]):
        await out.subscribed(1)
        waiting = asyncio.create_task(out.subscribed(2))
        await asyncio.sleep(0.4)
        assert not waiting.done()
        async with subscriber(address):
            await asyncio.wait_for(waiting, PATIENCE)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "size"), [(12_000, 4000), (1500, 60_000)])
@needs("back_pressure")
async def test_back_pressure_loses_nothing_even_at_close(address, count, size):
    async def flat_out():
        async with publisher(address) as out:
            await out.subscribed(1)
            for start in range(0, count, 100):
                await out.send("signal", numbered(100, size, start), wait=True)
                await out.send("status", [b"among the rest"], wait=False)
        return out.dropped

    async with subscriber(address) as incoming:
        sending = asyncio.create_task(flat_out())
        await asyncio.sleep(1)
        assert not sending.done()
        numbers = []
        while len(numbers) < count:
            numbers += [int(payload) for payload in await collect(incoming, 1)]
        assert numbers == list(range(count))
        assert await sending == incoming.dropped == 0


@pytest.mark.slow
@needs("back_pressure")
async def test_a_stalled_subscriber_holds_back_neither_a_paced_stream_nor_its_neighbour(address):
    async with publisher(address) as out, subscriber(address) as slow, subscriber(address) as quick:
        await out.subscribed(2)
        for start in range(0, 2400, 20):
            sent = numbered(20, 30_000, start)
            await out.send("signal", sent, wait=False)
            assert await collect(quick, 20) == sent
        kept = 0
        while messages := await slow.receive(0.5):
            kept += len(messages)
        assert 0 < kept < 2400
        assert out.dropped + slow.dropped > 0


@pytest.mark.slow
@needs("back_pressure")
async def test_a_subscriber_that_leaves_releases_a_waiting_publisher(address):
    async with publisher(address) as out:
        async with subscriber(address):
            await out.subscribed(1)
            sending = asyncio.create_task(out.send("signal", [bytes(50_000)] * 2000, wait=True))
            await asyncio.sleep(0.5)
            assert not sending.done()
        await asyncio.wait_for(sending, PATIENCE)


@pytest.mark.slow
@needs("back_pressure")
async def test_cancelling_ends_a_publisher_whose_subscriber_never_reads(address):
    async def flat_out():
        async with publisher(address) as out:
            await out.subscribed(1)
            await out.send("signal", [bytes(50_000)] * 5000, wait=True)

    async with subscriber(address):
        sending = asyncio.create_task(flat_out())
        await asyncio.sleep(1)
        sending.cancel()
        await asyncio.wait([sending], timeout=PATIENCE)
        assert sending.cancelled()


@pytest.mark.slow
@needs("back_pressure")
async def test_one_receive_is_bounded(address):
    async with publisher(address) as out, subscriber(address) as incoming:
        await out.subscribed(1)
        sending = asyncio.create_task(out.send("signal", numbered(3000), wait=True))
        await asyncio.sleep(0.5)
        sizes = []
        while sum(sizes) < 3000:
            sizes.append(len(await incoming.receive(PATIENCE)))
        await sending
        assert 1 < max(sizes) <= DRAIN_MESSAGES


@pytest.mark.slow
@needs("connection")
async def test_an_oversized_message_is_skipped_and_the_stream_goes_on(address):
    async with publisher(address) as out, subscriber(address) as incoming:
        await out.subscribed(1)
        await out.send("signal", [bytes(MAX_BYTES), b"before", bytes(3 * MAX_BYTES)])
        assert await collect(incoming, 2) == [bytes(MAX_BYTES), b"before"]
        async with repeating(out, b"after"):
            assert set(await collect(incoming, 5)) == {b"after"}


@pytest.mark.slow
@needs("connection")
async def test_swallowed_traffic_is_reported_and_the_stream_resumes(address, caplog):
    port = parse_address(address).port
    with Proxy(port) as proxy:
        detour = address.replace(str(port), str(proxy.port))
        watchful = TransportSettings(silence=0.5)
        async with publisher(address) as out, subscriber(detour, ["signal"], watchful) as incoming:
            async with repeating(out, b"before"):
                await collect(incoming, 20)
                proxy.swallow()
                while "silent" not in caplog.text:
                    await incoming.receive(0.1)
            proxy.heal()
            async with repeating(out, b"after"):
                while b"after" not in await collect(incoming, 1):
                    pass
            assert incoming.reconnects >= 1


@pytest.mark.slow
@needs("connection")
async def test_status_alone_keeps_a_connection_trusted(address):
    watchful = TransportSettings(silence=0.5)
    async with publisher(address) as out, subscriber(address, ["signal"], watchful) as incoming:
        await out.subscribed(1)
        await out.send("signal", [b"then an outage"])
        await collect(incoming, 1)
        async with repeating(out, b"alive", topic="status"):
            assert await incoming.receive(1.5) == []
        assert incoming.reconnects == 0
