"""What live `fill` costs for a fleet on MQTT, beside a bare aiomqtt loop.

    python -m benchmarks.fleet [--seconds 600] [--loss 0.3] [--only fill bare]

200 devices of four channels send 1,000 messages a second in all at QoS 1, after the loss. `fill`
runs with a state. Its processor time and its memory include those of the process that fits models.
"""

import argparse
import json
import socket
import tempfile
import time
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho
import psutil

from benchmarks.ratios import row
from tests.broker import Broker
from tests.losses import in_bursts
from tests.system.processes import ROOT, Processes

DEVICES, CHANNELS, RATE = 200, ("temp", "hum", "light", "co2"), 1000
START = 1_767_225_600


def made_up(ticks, loss):
    """Ticks by devices by channels: a cycle, a drift and noise. And which messages are lost."""
    random = np.random.default_rng(0)
    shape = ticks, DEVICES, len(CHANNELS)
    periods, phases = random.uniform(20, 200, DEVICES), random.uniform(0, 7, shape[1:])
    cycles = np.sin(2 * np.pi * np.arange(ticks)[:, None, None] / periods[:, None] + phases)
    drifts = 0.02 * random.standard_normal(shape).cumsum(axis=0)
    values = np.round(20 + 5 * cycles + drifts + 0.05 * random.standard_normal(shape), 2)
    lost = [in_bursts(ticks, 2, random, loss) if loss else [False] * ticks for _ in range(DEVICES)]
    return values, np.transpose(lost)


def connected(port):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.loop_start()
    return client


def usage(process):
    """Seconds of the processor, and megabytes."""
    family = [psutil.Process(process.pid), *process.children()]
    seconds = sum(sum(each.cpu_times()[:2]) for each in family)
    return seconds, sum(each.memory_info().rss for each in family) / 1e6


def measure(process, port, seconds, loss):
    tick = round(DEVICES * (1 - loss) / RATE, 3)
    values, lost = made_up(round(seconds / tick), loss)
    sent, delays, fills = np.zeros(lost.shape), np.full(lost.shape, np.inf), {}

    def collect(client, userdata, message):
        now, cells = time.monotonic(), json.loads(message.payload)
        place = round((cells["ts"] - START) / tick), int(message.topic.rpartition("/")[2])
        if cells["filled"]:
            fills[place] = cells[CHANNELS[0]]
        else:
            delays[place] = now - sent[place]

    client = connected(port)
    client.on_message = collect
    client.subscribe("filled/#")
    time.sleep(1)
    began, samples = time.monotonic(), [usage(process)]
    for number, device in zip(*np.nonzero(~lost), strict=True):
        time.sleep(max(began + (number + device / DEVICES) * tick - time.monotonic(), 0))
        cells = dict(zip(CHANNELS, values[number, device].tolist(), strict=True))
        payload = json.dumps({"ts": round(START + number * tick, 3), **cells})
        sent[number, device] = time.monotonic()
        client.publish(f"sensors/{device}/state", payload, qos=1)
        if sent[number, device] - began >= len(samples) * seconds / 10:
            samples.append(usage(process))
    samples.append(usage(process))
    passed = time.monotonic() - began
    time.sleep(3)
    client.loop_stop()
    return passed, np.array(samples), delays[~lost], fills, values[:, :, 0], lost


def report(name, passed, samples, delays, fills, truth, lost):
    cores = np.diff(samples[:, 0]) / (passed / 10)
    median, slow = 1e3 * np.quantile(delays, [0.5, 0.99], method="higher")
    row("", "a second", "cores", "at most", "MB", "50%, ms", "99%, ms", "in 100 ms", "lost")
    rate, size = f"{len(delays) / passed:.0f}", f"{samples[:, 1].max():.0f}"
    prompt, never = f"{np.mean(delays < 0.1):.2%}", str(np.isinf(delays).sum())
    row(name, rate, cores.mean(), cores.max(), size, median, slow, prompt, never)
    print("MB after each tenth:", *(f"{size:.0f}" for size in samples[1:, 1]))
    if fills:
        later = {place: value for place, value in fills.items() if place[0] > len(lost) / 2}
        ticks = np.arange(len(lost))
        lines = np.transpose(
            [np.interp(ticks, ticks[~own], y[~own]) for y, own in zip(truth.T, lost.T, strict=True)]
        )
        error = np.mean([abs(value - truth[place]) for place, value in later.items()])
        line_error = np.mean([abs(lines[place] - truth[place]) for place in later])
        print(
            f"filled {len(fills) / lost.sum():.2%} of the lost rows; in the second half with an "
            f"error of {error:.3g}, where straight lines have {line_error:.3g}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--loss", type=float, default=0.3)
    parser.add_argument("--only", nargs="+", choices=("fill", "bare"), default=("fill", "bare"))
    given = parser.parse_args()
    for name in given.only:
        with (
            tempfile.TemporaryDirectory() as folder,
            Broker(folder, config=["max_queued_messages 100000"]) as broker,
            Processes(Path(folder)) as processes,
        ):
            if name == "fill":
                source, target = broker.address("sensors/+/state"), broker.address("filled")
                process = processes.repeater("fill", source, "--to", target, "--state", "state")
            else:
                process = processes.python(ROOT / "benchmarks" / "bare_mqtt.py", broker.port)
            process.wait_for("listening")
            report(name, *measure(process, broker.port, given.seconds, given.loss))


if __name__ == "__main__":
    main()
