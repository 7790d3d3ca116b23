"""What Windows and macOS do differently, as far as it can be staged on any system."""

import socket
import subprocess
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.system.processes import ROOT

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
