"""What Windows and macOS do differently, as far as it can be staged on any system."""

import ast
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
POSIX_MODULES = {"fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"}
POSIX_NAMES = {
    *(f"signal.SIG{name}" for name in ("KILL", "STOP", "CONT", "HUP", "PIPE", "ALRM", "USR1")),
    *(f"os.{name}" for name in ("geteuid", "getuid", "killpg", "mkfifo", "openpty", "uname")),
}
FEW_FILES = """
import resource, runpy
resource.setrlimit(resource.RLIMIT_NOFILE, ({}, {}))
runpy.run_module("repeater", run_name="__main__")
"""


@pytest.mark.slow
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


@pytest.mark.slow
@needs.posix
def test_more_sources_than_can_be_opened_are_refused_with_the_remedy(processes):
    flags = [f"--from=:{free_port()}" for _ in range(70)]
    monitor = processes.python("-c", FEW_FILES.format(256, 256), "monitor", *flags)
    assert monitor.wait() == 2
    (line,) = monitor.stderr.splitlines()
    assert "ulimit -n" in line


def posix_at_import(node):
    """What Windows lacks, in the parts of a module that importing it evaluates."""
    match node:
        case ast.Import(names):
            yield from POSIX_MODULES.intersection(alias.name for alias in names)
        case ast.ImportFrom(module, names):
            yield from POSIX_MODULES & {module} | POSIX_NAMES & {
                f"{module}.{a.name}" for a in names
            }
        case ast.Attribute(ast.Name(module), name):
            yield from POSIX_NAMES & {f"{module}.{name}"}
        case ast.FunctionDef() | ast.AsyncFunctionDef():
            for part in (*node.decorator_list, node.args):
                yield from posix_at_import(part)
        case _:
            for part in ast.iter_child_nodes(node):
                yield from posix_at_import(part)


@pytest.mark.slow
def test_no_module_or_test_needs_posix_in_order_to_be_imported():
    example = "import pty\n@mark(signal.SIGKILL)\ndef test():\n    import tty"
    assert list(posix_at_import(ast.parse(example))) == ["pty", "signal.SIGKILL"]
    folders = ("chaoslink", "sender", "receiver", "repeater", "tests")
    paths = (path for folder in folders for path in (ROOT / folder).rglob("*.py"))
    found = {path: list(posix_at_import(ast.parse(path.read_bytes()))) for path in paths}
    assert {path: names for path, names in found.items() if names} == {}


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


@pytest.mark.slow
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
