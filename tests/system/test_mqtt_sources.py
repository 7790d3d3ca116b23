"""MQTT from a script that knows nothing of the product, and from one transport to the other."""

import time

import numpy as np
import pytest

from tests.broker import Broker
from tests.system.outside import Rows
from tests.system.processes import ROOT, free_address

WINDOW = 2000  # samples: three oscillations


def await_error(receiver, path, below, after=0):
    """Wait for a whole window of locked rows, none lost, from sample `after` on."""

    def error():
        time.sleep(0.3)
        rows = Rows.read(path)
        whole = len(rows.seq) >= WINDOW and rows.seq[-WINDOW] >= after
        clean = whole and rows.locked[-WINDOW:].all() and np.isfinite(rows.received[-WINDOW:]).all()
        return clean and rows.error(WINDOW) < below and rows

    return receiver.wait_until(error, f"an error under {below}")


@pytest.mark.slow
def test_the_example_that_uses_the_api_is_followed_closely(processes, tmp_path):
    out = tmp_path / "rows.csv"
    with Broker(tmp_path) as broker:
        receiver = processes.repeater("receive", "--from", broker.address(), "--out", out)
        receiver.wait_for("ready")
        processes.python(ROOT / "examples/mqtt_publisher.py", broker.address(), 4000)
        assert await_error(receiver, out, 1e-5).locked[-1]


@pytest.mark.slow
def test_a_plain_paho_script_is_followed_closely_and_again_after_a_restart(processes, tmp_path):
    out = tmp_path / "rows.csv"
    with Broker(tmp_path) as broker:
        receiver = processes.repeater("receive", "--from", broker.address(), "--out", out)
        receiver.wait_for("ready")
        processes.python(ROOT / "tests/system/paho_publisher.py", broker.address(), 4000)
        before = await_error(receiver, out, 1e-5)
        broker.stop()
        receiver.wait_for("lost the broker")
        last_heard = Rows.read(out).seq[-1]
        broker.start()
        after = await_error(receiver, out, 1e-5, after=last_heard + WINDOW)
    print(f"error {before.error(WINDOW):.1e}, then {after.error(WINDOW):.1e}")
    assert np.isnan(after.received[len(before.seq) :]).any()  # the outage really cost samples
    assert receiver.stop() == 0


@pytest.mark.slow
def test_a_relay_bridges_zeromq_to_mqtt_and_a_link_bridges_back(processes, tmp_path):
    out, first, last = tmp_path / "rows.csv", free_address(), free_address()
    with Broker(tmp_path) as broker:
        receiver = processes.repeater("receive", "--from", last, "--out", out)
        processes.repeater("link", "--from", broker.address(), "--to", last, "--qos", 1)
        relay = processes.repeater("relay", "--from", first, "--to", broker.address(), "--qos", 1)
        relay.wait_for("ready")
        receiver.wait_for("ready")
        processes.repeater("send", "--to", first, "--rate", 5000)
        await_error(receiver, out, 1e-4)
