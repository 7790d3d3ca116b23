"""The least that a repeater on aiomqtt does: it parses each message, and publishes it again.

python -m benchmarks.bare_mqtt PORT
"""

import asyncio
import json
import socket
import sys

import aiomqtt


async def repeat(port):
    quick = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", port, socket_options=quick) as client:
        await client.subscribe("sensors/+/state", qos=1)
        print("listening", flush=True)
        async for message in client.messages:
            row = json.loads(message.payload) | {"filled": 0}
            await client.publish(f"filled/{message.topic.value.split('/')[1]}", json.dumps(row), 1)


if __name__ == "__main__":
    asyncio.run(repeat(int(sys.argv[1])))
