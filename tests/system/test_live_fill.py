"""Live `fill` as a process, with a real broker, a pseudo-terminal and pipes."""

import csv
import io
import json
import math
import signal
import subprocess
import urllib.request
from contextlib import contextmanager
from itertools import cycle

import numpy as np
import paho.mqtt.client as paho
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests import needs
from tests.broker import Broker
from tests.live_fill import START
from tests.losses import TABLE_CHANNELS, in_bursts, measured_table
from tests.system.processes import free_port, wait_until
from tests.system.serial_device import Device

pytestmark = [pytest.mark.slow, needs.posix]


class Outside:
    """The devices and the store: a client that publishes readings, and keeps all filled rows."""

    def __init__(self, broker):
        self.rows, self._subscriptions = [], []
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, "store", clean_session=False)
        self.client.on_message = lambda _, __, m: self.rows.append((m.topic, json.loads(m.payload)))
        self.client.on_connect = lambda client, *_: client.subscribe("filled/#", 1)
        self.client.on_subscribe = lambda *_: self._subscriptions.append(1)
        self.client.reconnect_delay_set(0.05, 0.2)
        self.client.connect("127.0.0.1", broker.port)
        self.client.loop_start()
        wait_until(lambda: self._subscriptions, "the subscription")

    def publish(self, messages):
        sent = [
            self.client.publish(f"sensors/{name}/state", m if type(m) is str else json.dumps(m), 1)
            for name, m in messages
        ]
        wait_until(lambda: all(each._published for each in sent), "the broker to take them")

    def of(self, name):
        return [row for topic, row in self.rows if topic == f"filled/{name}"]


@contextmanager
def outside(broker):
    own = Outside(broker)
    try:
        yield own
    finally:
        own.client.loop_stop()


def keeping(directory, **options):
    config = ["persistence true", f"persistence_location {directory}/", "max_queued_messages 99999"]
    return Broker(directory, config=config, **options)


def start_fill(processes, source, target, *flags, options=""):
    addresses = source.address("sensors/+/state") + options, target.address("filled") + options
    process = processes.repeater("fill", addresses[0], "--to", addresses[1], *flags)
    process.wait_for("listening to")
    return process


class TablePlayer:
    """It plays 360 rows with 30% loss. One has only a counter, and starts again at row 200."""

    def __init__(self, number, values):
        self.name, self.reboots = f"device{number}", number == 0
        self.values = np.nan_to_num(values[400 * (number // 7) :][:360])
        self.lost = in_bursts(360, 2, np.random.default_rng(number))
        self.lost[195:205] &= not self.reboots

    def message(self, n):
        clock = {"seq": n - 200 * (n >= 200)} if self.reboots else {"ts": START + 60 * n}
        return self.name, clock | {f"c{i}": x for i, x in enumerate(self.values[n].tolist())}

    def stored(self, rows):
        """As a store that is keyed by time has them, in its order."""
        return [row for _, row in sorted({row["unix_time"]: row for row in rows}.items())]


def test_twenty_devices_come_through_restarts_a_reboot_a_backlog_and_a_kill(processes, tmp_path):
    needs.shared_file("tables")
    tables = cycle([measured_table(name) for name in TABLE_CHANNELS])
    devices = [TablePlayer(number, next(tables)) for number in range(20)]
    backlog = [n for n in range(20, 140) if devices[1].lost[n]]

    def play(start, stop, waits=True):
        due = [own.message(n) for n in range(start, stop) for own in devices if not own.lost[n]]
        store.publish([*due, ("junk", "{"), ("junk", "\0 1e999 ,,")])
        for name, last in dict(due).items() if waits else ():
            wait_until(lambda: any(last.items() <= row.items() for row in store.of(name)[-40:]))  # noqa: B023

    with keeping(tmp_path) as broker, outside(broker) as store:
        fill = start_fill(processes, broker, broker, "--state", "state")
        play(0, 60)
        play(60, 90, waits=False)
        assert fill.stop() == 0, fill
        play(90, 120, waits=False)
        fill = start_fill(processes, broker, broker, "--state", "state")
        play(120, 150)
        store.publish(map(devices[1].message, backlog))
        play(150, 180, waits=False)
        broker.shut_down()
        broker.start()
        play(180, 260)
        play(260, 300, waits=False)
        fill.kill()
        fill = start_fill(processes, broker, broker, "--state", "state")
        play(300, 360)
        assert fill.stop() == 0, fill
    assert "going on with 20 series" in fill.stderr
    assert "damaged" not in fill.stderr
    devices[1].lost[backlog] = False
    filled = missing = 0
    for device in devices:
        stored = device.stored(store.of(device.name))
        readings = [row for row in stored if not row["filled"]]
        sent = [device.message(n)[1] for n in np.flatnonzero(~device.lost).tolist()]
        assert [{key: row[key] for key in sent[0]} for row in readings] == sent
        assert all(row["unix_time"] == row["ts"] for row in stored if not device.reboots)
        assert len(stored) <= 360
        filled, missing = filled + len(stored) - len(readings), missing + device.lost.sum()
    print(f"filled {filled} of {missing}")
    assert filled >= 0.98 * missing


def ramp(*numbers):
    return [("attic", {"ts": START + 60 * n, "temp": n}) for n in numbers]


@pytest.mark.parametrize("options", ["", "?version=3"])
def test_rows_wait_for_the_outputs_broker_even_through_a_stop(processes, tmp_path, options):
    (tmp_path / "out").mkdir()
    with (
        keeping(tmp_path) as source,
        keeping(tmp_path / "out") as target,
        outside(source) as devices,
        outside(target) as store,
    ):
        fill = start_fill(processes, source, target, "--state", "state", options=options)
        devices.publish(ramp(*range(10)))
        wait_until(lambda: len(store.rows) == 10)
        target.shut_down()
        fill.wait_for("lost the broker")
        devices.publish(ramp(*range(12, 20)))
        assert fill.stop() == 0, fill
        devices.publish(ramp(*range(21, 30)))
        fill = start_fill(processes, source, target, "--state", "state", options=options)
        target.start()
        wait_until(lambda: store.rows[-1][1]["temp"] == 29)
        second = processes.run("fill", "-", "--state", "state")
    assert list(dict.fromkeys(row["temp"] for row in store.of("attic"))) == list(range(30))
    assert second.wait() == 2
    assert second.stderr.count("\n") == 1
    assert "another process is using the state" in second.stderr


def test_health_and_metrics_follow_the_rows(processes, tmp_path):
    port = free_port()

    def metrics():
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics", timeout=10) as page:
            families = text_string_to_metric_families(page.read().decode())
        return {sample.name: sample.value for family in families for sample in family.samples}

    with Broker(tmp_path) as broker, outside(broker) as store:
        fill = start_fill(
            processes, broker, broker, "--health", "beat", "--metrics", port, "--json"
        )
        assert processes.run("health", "--health", "beat").wait() == 1
        store.publish([*ramp(*range(10), 12), ("attic", "oops")])
        wait_until(lambda: metrics()["repeater_samples_total"] == 13)
        wait_until(lambda: processes.run("health", "--health", "beat", "--within", 99).wait() == 0)
        found = metrics()
        assert (found["repeater_lost_samples_total"], found["repeater_series"]) == (2, 1)
        fill.send_signal(signal.SIGINT)
        summary = fill.json()
    assert (summary["rows"], summary["added"], summary["dropped.bad_line"]) == (11, 2, 1)


def test_its_own_rows_are_not_taken_again_from_a_broker_by_another_name(processes, tmp_path):
    with Broker(tmp_path, config=[f"listener {(other := free_port())} 127.0.0.1"]) as broker:
        target = f"mqtt://127.0.0.1:{other}/filled"
        with outside(broker) as store:
            fill = processes.repeater("fill", broker.address("#"), "--to", target)
            fill.wait_for("listening to")
            store.publish(ramp(*range(10)))
            fill.wait_for("that it had published itself")
            wait_until(lambda: len(store.rows) >= 10)
            assert fill.stop() == 0
    assert len(store.rows) == len(store.of("sensors/attic/state")) == 10


def six_axes(n):
    return [round(math.sin(n / (7 + axis)) + 0.3 * math.sin(n / 3), 4) for axis in range(6)]


def test_six_axes_at_200_lines_a_second_come_out_whole_through_an_unplugging(processes, tmp_path):
    lost = {n for n in range(1400) if n % 50 in (20, 21) or 700 <= n < 740}

    def lines(start, stop):
        kept = (n for n in range(start, stop) if n not in lost)
        return [",".join(map(str, [n, *six_axes(n)])) + "\r\n" for n in kept]

    with Device(tmp_path / "imu") as device:
        fill = processes.repeater("fill", device.address, "--counter", 1, "--dt", "5ms")
        fill.wait_for("listening to")
        device.write_paced(lines(0, 700), 0.005)
        device.unplug()
        fill.wait_for("the port has gone")
        device.plug_in()
        fill.wait_for("is back")
        device.write_paced(lines(740, 1400), 0.005)
        fill.wait_for("\n1399,")
        assert fill.stop() == 0, fill
    rows = list(csv.DictReader(io.StringIO(fill.stdout)))
    assert list(rows[0]) == [*"1234567", "unix_time", *(f"{c}_sigma" for c in "234567"), "filled"]
    assert [(int(row["1"]), row["filled"]) for row in rows] == [
        (n, "6" if n in lost else "0") for n in range(1400)
    ]
    for n, row in enumerate(rows):
        assert n in lost or [float(row[c]) for c in "234567"] == six_axes(n)


def test_a_pipe_is_answered_line_by_line_and_a_model_takes_over(processes):
    fill = processes.repeater("fill", "-", stdin=subprocess.PIPE)

    def error_in_next_gap():
        start = fill.stdout.count("\n") - 1 if fill.stdout else 0
        kept = (n for n in range(start, start + 40) if not 30 <= n - start < 35)
        lines = (f"{START + n},{math.sin(n / 2):.4f}\n" for n in kept)
        fill.popen.stdin.write(("time,x\n" * (not start) + "".join(lines)).encode())
        fill.popen.stdin.flush()
        fill.wait_for(f"\n{START + start + 39},")
        rows = list(csv.DictReader(io.StringIO(fill.stdout)))[start:]
        return max(abs(float(row["x"]) - math.sin(n / 2)) for n, row in enumerate(rows, start))

    assert error_in_next_gap() > 0.1  # a straight line
    fill.wait_until(lambda: error_in_next_gap() < 0.02, "a model")
    (worker,) = fill.children()
    fill.kill()
    wait_until(lambda: not worker.is_running() or worker.status() == "zombie", "the worker's end")


def test_a_recording_waits_for_its_models_and_a_state_appends(processes, tmp_path):
    for name, numbers in (("first", range(600)), ("second", range(603, 620))):
        kept = (n for n in numbers if n % 20 not in (10, 11, 12) or n > 600)
        text = "time,x\n" + "".join(f"{START + n},{math.sin(n / 2):.4f}\n" for n in kept)
        (tmp_path / name).write_text(text)
        with (tmp_path / name).open() as file:
            run = processes.run("fill", "-", "--out", "out.csv", "--state", "state", stdin=file)
        assert run.wait() == 0, run
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [int(row["time"]) - START for row in rows] == list(range(620))
    assert max(abs(float(rows[n]["x"]) - math.sin(n / 2)) for n in range(300, 620)) < 0.02
