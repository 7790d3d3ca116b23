"""The example that runs `repeater fill` as a service beside a broker."""

import itertools
import json
from contextlib import contextmanager
from urllib.request import ProxyHandler, build_opener

import paho.mqtt.client as mqtt
import pytest

from tests.compose.stack import Stack

pytestmark = pytest.mark.timeout(1800)  # the first test builds the image

START, INTERVAL = 1_767_225_600, 60  # seconds


class Fleet(Stack):
    def compose(self, *arguments):
        return super().compose("-f", "examples/fleet/docker-compose.yml", *arguments)

    def healthy(self, service):
        """By the container's own check, run now, where Docker would take up to 10 s."""
        _, *check = self.inspect(service)["Config"]["Healthcheck"]["Test"]
        return self.execute(service, *check).returncode == 0


def reading(number):
    return {"ts": START + number * INTERVAL, "temp": 20 + number / 4}


@contextmanager
def connected(port):
    """A client, and the rows that it has heard, by series and by the number of the reading."""
    rows = {"probe": {}, "attic": {}}

    def keep(client, userdata, message):
        row = json.loads(message.payload)
        rows[message.topic.removeprefix("filled/")][(row["unix_time"] - START) / INTERVAL] = row

    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe([(f"filled/{name}", 1) for name in rows])
    client.on_message = keep
    client.connect_async("127.0.0.1", port)
    client.loop_start()
    try:
        yield client, rows
    finally:
        client.disconnect()
        client.loop_stop()


def test_no_reading_is_lost_and_gaps_are_filled_while_the_service_is_replaced(built, tmp_path):
    lost = {20, 21, 30, 31}  # the second gap lies between the two containers
    with (
        Fleet(tmp_path, timestamp="ts", **built) as fleet,
        connected(fleet.ports["broker_port"]) as (client, rows),
    ):

        def publish(device, numbers, qos):
            for number in numbers:
                client.publish(f"sensors/{device}/state", json.dumps(reading(number)), qos)

        def subscribed(probes):
            publish("probe", itertools.islice(probes, 3), qos=0)
            return rows["probe"]

        fleet.compose("up", "--detach")
        probes = itertools.count()
        fleet.wait(lambda: subscribed(probes), "the first row")
        publish("attic", sorted({*range(30)} - lost), qos=1)
        fleet.wait(lambda: 29 in rows["attic"], "the rows before the stop")

        fleet.compose("stop", "fill")
        assert fleet.inspect("fill")["State"]["ExitCode"] == 0, fleet.log("fill")
        publish("attic", range(32, 36), qos=1)
        publish("attic", range(36, 40), qos=0)
        fleet.compose("up", "--detach", "--no-deps", "--force-recreate", "fill")
        fleet.wait(lambda: 39 in rows["attic"], "the readings that the broker kept")

        assert sorted(rows["attic"]) == [*range(40)]
        for number, row in rows["attic"].items():
            guessed = number in lost
            assert (row["filled"], row["temp_sigma"] != 0) == (guessed, guessed)
            assert row["temp"] == pytest.approx(reading(number)["temp"], abs=0.25 * guessed)

        fleet.wait(lambda: fleet.healthy("fill"), "the health check")
        metrics = f"http://127.0.0.1:{fleet.ports['metrics']}/metrics"
        with build_opener(ProxyHandler({})).open(metrics, timeout=10) as page:
            assert b"# TYPE" in page.read()
        assert "Traceback" not in fleet.log("fill")
