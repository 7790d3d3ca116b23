"""The private parts of aiomqtt that transports/mqtt/client.py relies on, each by its name."""

import asyncio
import inspect

import aiomqtt
import paho.mqtt.client as paho
import pytest

from chaoslink.stream.transports.mqtt.client import Client

REMEDY = f"in aiomqtt {aiomqtt.__version__}; adapt chaoslink/stream/transports/mqtt/client.py"


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("_client", paho.Client),
        ("_connected", asyncio.Future),
        ("_disconnected", asyncio.Future),
        ("_loop", asyncio.AbstractEventLoop),
    ],
)
async def test_a_private_attribute_is_what_it_was(name, kind):
    found = getattr(aiomqtt.Client("127.0.0.1"), name, None)
    assert isinstance(found, kind), f"Client.{name} is no {kind.__name__} {REMEDY}"


@pytest.mark.parametrize("name", [name for name in vars(Client) if name.startswith("_on_")])
async def test_an_overridden_callback_still_reaches_paho_with_the_same_arguments(name):
    original = getattr(aiomqtt.Client, name, None)
    assert original, f"Client.{name} is gone {REMEDY}"
    theirs, ours = (list(inspect.signature(f).parameters) for f in (original, vars(Client)[name]))
    assert theirs == ours, f"Client.{name} takes other arguments {REMEDY}"
    client = Client("127.0.0.1")
    registered = getattr(client._client, name.removeprefix("_"))
    assert registered == getattr(client, name), f"paho does not call Client.{name} {REMEDY}"


async def test_paho_has_a_handler_of_pubrec_that_finds_its_packet_where_it_did():
    client = Client("127.0.0.1")._client
    assert callable(getattr(client, "_handle_pubrec", None)), f"_handle_pubrec is gone {REMEDY}"
    assert "packet" in getattr(client, "_in_packet", ()), f"_in_packet has changed {REMEDY}"


async def test_messages_go_to_put_nowait_of_the_queue_type():
    delivered = []

    class Queue(asyncio.Queue):
        put_nowait = delivered.append

    paho_client = Client("127.0.0.1", queue_type=Queue)._client
    paho_client.on_message(paho_client, None, paho.MQTTMessage(topic=b"chaos"))
    assert len(delivered) == 1, f"messages pass by queue_type.put_nowait {REMEDY}"
