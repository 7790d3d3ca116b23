"""Publish a Rössler signal over MQTT with nothing but SciPy, paho-mqtt and msgpack."""

import itertools
import sys
import time
import uuid
from urllib.parse import urlsplit

import msgpack
import paho.mqtt.client as mqtt
from scipy.integrate import solve_ivp

DT, FRAME = 0.01, 10
address = urlsplit(sys.argv[1])
rate = float(sys.argv[2])  # samples a second


def rossler(t, state):
    x, y, z = state
    return [-y - z, x + 0.2 * y, 0.2 + (x - 10) * z]


client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.reconnect_delay_set(1, 2)
client.connect_async(address.hostname, address.port or 1883)
client.loop_start()  # this thread also reconnects
run, state, start = uuid.uuid4().hex, [1.0, 1.0, 0.0], time.monotonic()
times = [k * DT for k in range(FRAME + 1)]

for seq in itertools.count(0, FRAME):
    path = solve_ivp(rossler, (0, times[-1]), state, "DOP853", times, rtol=1e-10, atol=1e-12).y
    state, y = path[:, -1], path[0, :-1].tolist()
    time.sleep(max(0, start + seq / rate - time.monotonic()))
    frame = {"v": 1, "run": run, "seq": seq, "t": seq * DT, "dt": DT, "y": y}
    client.publish(address.path.lstrip("/"), msgpack.packb(frame))
