"""Real nodes say what became of every reading, whatever their input and output do."""

import json
import os
import re
import select
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

from repeater import Receiver
from tests import needs
from tests.broker import Broker
from tests.sample_frames import rossler
from tests.system.networks import port_of
from tests.system.processes import free_address, free_port, free_udp_address, wait_until
from tests.system.test_sensor_to_values import LEARN, rows
from tests.system.test_udp import signed

FORWARD = ("relay", "--forward")
FILL = ("relay", "--mode", "fill")


@contextmanager
def device_at(address, secret=None):
    def send(run, seq, y, **more):
        fields = {"v": 1, "run": run, "seq": seq, "t": seq * 0.01, "dt": 0.01, "y": y, **more}
        payload = json.dumps(fields).encode()
        out.sendto(signed(payload, secret) if secret else payload, ("127.0.0.1", port_of(address)))

    with socket.socket(type=socket.SOCK_DGRAM) as out:
        yield send


def values(process):
    return [float(row["value"]) for row in rows(process)]


def summary(process):
    return process.stderr.splitlines()[-1]


def piped(processes, text, *command):
    node = processes.repeater(*command, "--sensor", "-", "--dt", 0.01, stdin=subprocess.PIPE)
    node.popen.stdin.write(text.encode())
    node.popen.stdin.close()
    return node


def is_balanced(status):
    return status["readings"] == status["passed"] + status["dropped"]


@pytest.mark.slow
@pytest.mark.parametrize("command", [FILL, FORWARD, ("link",)], ids=" ".join)
def test_a_device_that_sleeps_between_reports_loses_none(processes, command):
    relay = processes.repeater(*command, "--from", address := free_udp_address(), "--to", "-")
    relay.wait_for(address)
    with device_at(address) as send:
        for wake in range(4):
            send(f"boot {wake}", 0, wake)
            send(f"boot {wake}", 1, wake + 0.5)
            time.sleep(0.7)
    relay.wait_for(",3.5,")
    assert relay.stop() == 0
    assert values(relay) == [k / 2 for k in range(8)]
    assert "dropped" not in relay.stderr


@pytest.mark.slow
@pytest.mark.parametrize("command", [FILL, ("link",), ("receive",)], ids=" ".join)
def test_a_second_sender_is_named_once_and_counted(processes, command):
    address, to = free_udp_address(), () if "receive" in command else ("--to", ":0")
    node = processes.repeater(*command, "--from", address, *to, "--json", "--until-end")
    node.wait_for(address)
    with device_at(address) as send:
        for seq in range(40):
            send("first", seq, 1.0)
            if 5 <= seq < 35:
                send("second\x1b", seq, [2.0, 2.5])
        send("first", 40, [], end=True)
    status = node.json()
    assert (status["passed"], status["dropped.other_run"], status["readings"]) == (40, 60, 100)
    (warning,) = (line for line in node.stderr.splitlines() if "second" in line)
    assert warning.startswith("warning") and "run first" in warning and "\x1b" not in warning


@pytest.mark.slow
def test_a_second_sender_beside_a_slow_one_is_named_even_if_the_node_stops_soon(processes):
    relay = processes.repeater(*FORWARD, "--from", address := free_udp_address(), "--to", "-")
    relay.wait_for(address)
    with device_at(address) as send:
        for seq in range(3):
            send("slow", seq, seq + 0.5)
            time.sleep(1)
        for seq in range(20):
            send("second", seq, 7.0)
        send("slow", 3, 3.5)
    relay.wait_for(",3.5,")
    assert relay.stop() == 0
    assert "run second, while this node follows run slow" in relay.stderr
    assert summary(relay).endswith("forwarded 4 samples; dropped 20 readings of another run")


@pytest.mark.slow
def test_a_slow_signed_stream_ignores_recorded_datagrams_and_their_end(processes):
    address, secret = free_udp_address(), {"REPEATER_UDP_SECRET": "horse"}
    relay = processes.repeater(*FILL, "--from", address, "--to", "-", "--until-end", env=secret)
    relay.wait_for("ready")
    with device_at(address, b"horse") as send:
        for seq in range(6):
            send("live", seq, seq)
            if seq == 2:
                for old in range(5):
                    send("older", old, -1.0, end=old == 4)
            time.sleep(1)
        send("live", 6, [], end=True)
    assert relay.wait() == 0
    assert values(relay) == list(range(6))
    assert summary(relay).endswith("dropped 5 readings of another run")


def test_readings_out_of_range_in_frames_are_counted_as_that(processes):
    address = free_udp_address()
    relay = processes.repeater(*FILL, "--from", address, "--to", "-", "--until-end")
    relay.wait_for("ready")
    with device_at(address) as send:
        send("a", 0, [1.0, 2e30, None, -1e300, 2.0])
        send("a", 5, [], end=True)
    assert relay.wait() == 0
    assert values(relay) == pytest.approx([1.0, 1.25, 1.5, 1.75, 2.0], abs=0.01)
    assert summary(relay).endswith("dropped 2 readings beyond ±1e30")
    assert "warning: dropped 2 readings beyond ±1e30" in relay.stderr


@pytest.mark.parametrize("command", [("send",), pytest.param(FILL, marks=pytest.mark.slow)])
def test_each_line_of_a_sensor_that_is_dropped_has_its_cause(processes, command):
    lines = [*(f"{k},{k}.5" for k in range(20)), "19,19.5", "21,1.5", "20,1.5", "22,4e31"]
    lines += ["23,1.5", "90000,1.5", "24,1.5", "the battery is low", "25,1.5"]
    flags = ("--counter", 1, "--field", 2, "--to", ":0", "--subscribers", 0, "--json")
    status = piped(processes, "\n".join(lines), *command, *flags).json()
    causes = ("copy", "out_of_range", "bad_clock", "bad_line")
    assert {k: n for k, n in status.items() if "dropped." in k} == {
        f"dropped.{c}": 1 for c in causes
    }
    assert status["readings"] == 28 and is_balanced(status)


def test_a_sensor_with_only_readings_out_of_range_is_told_so(processes):
    relay = piped(processes, "1e31\n2e31\n3e31\n", *FORWARD, "--to", "-")
    assert relay.wait() == 2
    assert "beyond ±1e30" in summary(relay)


@needs.posix
def test_a_reading_that_waits_for_the_next_is_counted_at_a_stop(processes):
    flags = ("--counter", 1, "--field", 2, "--dt", 1, "--to", "-")
    relay = processes.repeater(*FORWARD, "--sensor", "-", *flags, stdin=subprocess.PIPE)
    relay.popen.stdin.write(b"0,0.5\n1,1.5\n2,2.5\n3,3.5\n500,4.5\n")
    relay.popen.stdin.flush()
    relay.wait_for(",3.5,")
    assert relay.stop() == 0
    assert summary(relay).endswith("dropped 1 reading still waiting when the node ended")


def stopped_with_a_stalled_reader(processes, *command, **options):
    """The node's rows, and the node. Nothing reads its standard output until it has ended."""
    os.mkfifo(pipe := processes.directory / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        shell = ("sh", "-c", 'exec "$@" >pipe', "-", sys.executable, "-m", "repeater")
        node = processes.start(*shell, *command, **options)
        node.wait_until(lambda: is_full(pipe), "a full pipe")
        assert node.stop() == 0
        text = reader.read().decode()
    assert text.endswith("\n")
    heading, *lines = text.splitlines()
    assert {line.count(",") for line in lines} == {heading.count(",")}
    return lines, node


def is_full(pipe):
    writer = os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)
    try:
        return not select.select([], [writer], [], 0)[1]
    finally:
        os.close(writer)


def count(words, process):
    found = re.search(rf"(\d+) {words}", summary(process))
    return int(found[1]) if found else 0


@pytest.mark.slow
@needs.posix
def test_a_stop_while_the_reader_has_stalled_leaves_whole_rows_the_model_and_a_count(processes):
    log = processes.directory / "log"
    log.write_text("".join(f"{k},{y!r}\n" for k, y in enumerate(rossler()[::10].tolist())))
    flags = ("--sensor", "-", *LEARN, "--to", "-", "--save-model", "model.npz")
    with log.open() as readings:
        lines, relay = stopped_with_a_stalled_reader(processes, "relay", *flags, stdin=readings)
    assert summary(relay).startswith(f"published {len(lines)} samples")
    assert count("unsent", relay) > 0
    assert len(lines) + count("unsent", relay) + count("readings still", relay) <= 6000
    assert np.isfinite(
        Receiver(str(processes.directory / "model.npz")).feed(rossler()[:90:10])
    ).all()


@needs.posix
def test_a_senders_rows_and_its_unsent_samples_add_up(processes):
    flags = ("--to", "-", "--rate", "max", "--duration", 200, "--frame", 20_000)
    lines, sender = stopped_with_a_stalled_reader(processes, "send", *flags)
    assert summary(sender).startswith(f"sent {len(lines)} samples")
    assert len(lines) + count("unsent", sender) == 20_000


@pytest.mark.slow
@needs.posix
def test_a_receivers_rows_and_its_unsent_samples_add_up(processes):
    processes.repeater("send", "--to", address := free_address(), "--rate", "max")
    lines, receiver = stopped_with_a_stalled_reader(
        processes, "receive", "--from", address, "--out", "-"
    )
    assert len(lines) + count("unsent", receiver) == count("samples,", receiver) > len(lines)


@pytest.mark.parametrize(
    ("command", "form"),
    [
        (FORWARD, "?format=value"),
        pytest.param(FORWARD, "", marks=pytest.mark.slow),
        pytest.param(("send",), "?format=number", marks=pytest.mark.slow),
    ],
)
def test_a_node_whose_input_has_ended_gives_up_on_a_broker_that_never_came(
    processes, command, form
):
    to = f"mqtt://127.0.0.1:{free_port()}/x{form}"
    node = piped(processes, "1.5\n" * 7000, *command, "--to", to, "--silence", 0.2, "--frame", 1)
    assert node.wait() == 1
    assert node.stderr.count(f"waiting up to 1 s for the broker at {to.removesuffix(form)}") == 1
    assert "7000 samples unsent" in summary(node)


@pytest.mark.slow
@pytest.mark.parametrize("returns", [False, True], ids=["for good", "and returns"])
def test_the_broker_goes_down_before_the_input_ends(processes, tmp_path, returns):
    with Broker(tmp_path) as broker:
        relay = processes.repeater(
            *FORWARD, "--sensor", "-", "--dt", 1, "--to", broker.address("x?format=value&qos=1"),
            "--silence", 2 if returns else 0.2, "--json", stdin=subprocess.PIPE,
        )  # fmt: skip
        wait_until(lambda: "New client connected" in broker.log)
        relay.wait_for("ready")
        broker.stop()
        relay.wait_for("broker")
        relay.popen.stdin.write(b"1.5\n" * 30)
        relay.popen.stdin.close()
        relay.wait_for("the input has ended; waiting")
        if returns:
            broker.start()
        assert relay.wait() == (0 if returns else 1)
    status = json.loads(relay.stdout)
    assert status["unsent_samples"] == (0 if returns else 30) and is_balanced(status)
