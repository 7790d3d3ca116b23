"""What Windows and macOS do differently, as far as it can be staged on any system."""

import socket
import subprocess
import tomllib
from itertools import cycle

import pytest
import zmq
from packaging.requirements import Requirement

from chaoslink.stream.protocol.wire import encode_status
from tests import needs
from tests.system.processes import ROOT, free_port, wait_until

# On Windows the call that inspects standard input would wait for any read of it in progress.
LAUNCHED_NODE = """
import os, time
from chaoslink.stream.runtime import shutdown

launcher = os.fstat(0)
shutdown.watch()
print("inherited" if os.path.samestat(launcher, os.fstat(0)) else os.read(0, 1), flush=True)
shutdown.await_release()
print("released", flush=True)
time.sleep(600)
"""
WINSOCK_NUMBERS = """
import errno, runpy, zmq
errno.EADDRINUSE = 10048
runpy.run_module("repeater", run_name="__main__")
"""
FEW_FILES = """
import resource, runpy
resource.setrlimit(resource.RLIMIT_NOFILE, ({}, {}))
runpy.run_module("repeater", run_name="__main__")
"""


@needs.posix
@pytest.mark.parametrize(("count", "limits"), [(30, (256, 256)), (100, (256, 1024))])
def test_a_monitor_hears_many_sources_under_the_limit_that_macos_starts_with(
    processes, count, limits
):
    with zmq.Context() as context, context.socket(zmq.PUB) as sources:
        ports = [sources.bind_to_random_port("tcp://127.0.0.1") for _ in range(count)]
        hosts = cycle(("127.0.0.1", "localhost"))
        flags = [f"--from={next(hosts)}:{port}" for port in ports]
        flags += ["--until-end", "--json", "--metrics=0", "--dashboard=0"]
        monitor = processes.python("-c", FEW_FILES.format(*limits), "monitor", *flags)
        ended = encode_status({"node": "receiver", "kind": "receiver", "t": 0, "ended": True})
        # It ends only once it has heard from every address.
        wait_until(lambda: sources.send_multipart([b"status", ended]) or not monitor.alive)
    assert monitor.json()["nodes"][0]["name"] == "receiver"


@needs.posix
def test_more_sources_than_can_be_opened_are_refused_with_the_remedy(processes):
    flags = [f"--from=:{free_port()}" for _ in range(70)]
    monitor = processes.python("-c", FEW_FILES.format(256, 256), "monitor", *flags)
    assert monitor.wait() == 2
    (line,) = monitor.stderr.splitlines()
    assert "ulimit -n" in line


def test_a_launched_node_obeys_its_launcher_without_reading_standard_input(processes):
    launched = {"REPEATER_LAUNCHED": "1", "REPEATER_HELD": "1"}
    node = processes.python("-c", LAUNCHED_NODE, env=launched, stdin=subprocess.PIPE)
    node.wait_for("\n")
    assert node.stdout.split() == ["b''"]
    node.popen.stdin.write(b"\n")
    node.popen.stdin.flush()
    node.wait_for("released")
    node.popen.stdin.close()
    assert node.wait() == 0


def test_a_busy_port_is_named_where_python_and_libzmq_number_errors_differently(processes):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        link = processes.python(
            "-c", WINSOCK_NUMBERS, "link", "--from", ":1", "--to", taken.getsockname()[1]
        )
        assert link.wait() == 2
    assert "the port is in use" in link.stderr


@pytest.mark.parametrize(
    ("system", "machine", "newest"),
    [("darwin", "x86_64", "0.62.1"), ("darwin", "arm64", "0.63.0"), ("linux", "x86_64", "0.63.0")],
)
def test_only_an_intel_mac_is_held_to_the_last_numba_with_wheels_for_it(system, machine, newest):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    versions = ["0.62.1", "0.63.0"]
    for need in map(Requirement, declared):
        platform = {"sys_platform": system, "platform_machine": machine}
        if need.name == "numba" and (not need.marker or need.marker.evaluate(platform)):
            versions = list(need.specifier.filter(versions))
    assert versions[-1] == newest
