"""How nodes start and end when nobody is there, or the address is wrong."""

import signal
import socket
import sqlite3
import sys
from contextlib import closing

import pytest

from tests.system.outside import Listener, Rows, Source, messages
from tests.system.processes import free_address, free_port

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

# For each node: its flags, with {} for an address, and what it says once it is at work.
NODES = {
    "send": ("--to {} --rate max", "publishing"),
    "link": ("--from {} --to {}", "passing"),
    "relay": ("--from {} --to {}", "ready"),
    "receive": ("--from {} --out rows.csv", "ready"),
    "monitor": ("--from {} --out run.db", "run.db"),
}


def absent_broker():
    return f"mqtt://127.0.0.1:{free_port()}/chaos"


def start(processes, name, address, **options):
    return processes.repeater(name, *NODES[name][0].format(address(), address()).split(), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("address", "number"), [(free_address, signal.SIGTERM), (absent_broker, signal.SIGINT)]
)
def test_every_node_exits_0_within_two_seconds_with_no_peer(processes, tmp_path, address, number):
    nodes = {name: start(processes, name, address) for name in NODES}
    for name, node in nodes.items():
        node.wait_for(NODES[name][1])
    for node in nodes.values():
        assert node.stop(number, timeout=2) == 0, node
        assert "Traceback" not in node.stderr
    assert len(Rows.read(tmp_path / "rows.csv").seq) == 0
    with closing(sqlite3.connect(tmp_path / "run.db")) as record:
        assert record.execute("pragma integrity_check").fetchall() == [("ok",)]


@pytest.mark.slow
def test_a_stopped_receiver_writes_the_frames_that_waited_behind_a_gap(processes, tmp_path):
    address, telemetry = free_address(), free_address()
    flags = ("--out", "rows.csv", "--buffer-wait", "600s", "--telemetry", telemetry)
    with Source(address) as source, Listener(telemetry, "status") as status:
        receiver = processes.repeater("receive", "--from", address, *flags)
        source.await_subscriber()
        source.send([*messages(0, 500), *messages(600, 900)])
        receiver.wait_until(lambda: status.latest.get("waiting") == 3, "frames behind the gap")
        assert receiver.stop(timeout=2) == 0
    assert Rows.read(tmp_path / "rows.csv").seq.tolist() == list(range(900))


@pytest.mark.slow
def test_a_node_that_is_compiling_exits_as_promptly(processes, tmp_path):
    cache = tmp_path / "empty"
    with Source(address := free_address()) as source:
        node = start(processes, "receive", lambda: address, env={"REPEATER_CACHE": str(cache)})
        source.await_subscriber()
        node.wait_until(lambda: any(cache.glob("*.lock")), "the compiler")
        assert node.stop(timeout=2) == 0
    assert node.stderr == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("send --to {busy}", "in use; stop the program"),
        ("link --from {free} --to {busy}", "in use; stop the program"),
        ("receive --from {free} --telemetry {busy}", "in use; stop the program"),
        ("relay --from {free} --to {free}", "give --to another port"),
        ("receive --from tcp://127.0.0.1", "needs a host and a port"),
        ("receive --from mqtt://127.0.0.1:1883", "needs a topic"),
    ],
)
def test_a_bad_or_busy_address_gets_one_line(processes, arguments, remedy):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        arguments = arguments.format(busy=busy, free=free_address()).split()
        node = processes.run(*arguments)
    (line,) = node.stderr.splitlines()
    assert node.wait() == 2
    assert arguments[-1] in line and remedy in line
