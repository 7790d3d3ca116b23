"""The main chain, unedited, at 20% loss and 6 dB of attenuation on each link."""

import json
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.compose.stack import CHAIN, IMPAIRED, Stack, docker
from tests.system.processes import Processes

pytestmark = pytest.mark.timeout(1800)  # the first test builds the image

REACH = "import socket, sys; socket.create_connection((sys.argv[1], 5555), 2)"


@pytest.fixture(scope="module")
def stack(built, tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("chain"), **IMPAIRED, **built) as stack:
        stack.compose("up", "--detach")
        yield stack


def fetch(port, path):
    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}{path}", timeout=60) as page:
        return page.read().decode()


def test_the_last_receiver_locks_through_the_impairments_that_were_set(stack):
    assert len(stack.containers()) == len(CHAIN)
    last = stack.await_lock()[-1]
    print(last)
    assert 0.24 < last.gamma * 0.8 < 4.58  # Rössler's stable range, at the delivered share
    assert last.gain == pytest.approx(10 ** (-6 / 20), rel=0.05)
    relay = stack.readings()["relay"][-1]
    assert relay.lost / relay.samples == pytest.approx(0.2, abs=0.06)
    assert last.lost / last.samples > 0.14


def test_the_private_ports_take_one_line_of_the_log(stack):
    log = "".join(stack.log(service) for service in CHAIN)
    assert "anyone who can reach" not in log
    assert log.count("talk unencrypted") == 1


COMPILER_PASSES = """
import sys
from numba.core import event
from repeater import simulate

with event.install_recorder("numba:run_pass") as passes:
    simulate(hops=2, attenuation="6dB", duration=300, law=sys.argv[1])
print(len(passes.buffer))
"""


def test_no_node_of_the_default_chain_has_to_compile(stack):
    default, other = (
        int(stack.execute("receiver", "python", "-c", COMPILER_PASSES, law).stdout)
        for law in ("saturated", "gradient")
    )
    assert default == 0 < other


def test_every_container_is_confined_and_becomes_healthy(stack):
    for service in CHAIN:
        status = stack.execute(service, "cat", "/proc/1/status").stdout
        assert "Uid:\t10001" in status
        assert "CapBnd:\t0000000000000000" in status
        assert "Read-only file system" in stack.execute(service, "touch", "/var/tmp/x").stderr
        for bindings in stack.inspect(service)["NetworkSettings"]["Ports"].values():
            assert {binding["HostIp"] for binding in bindings} == {"127.0.0.1"}
    stack.wait(
        lambda: all(stack.inspect(s)["State"]["Health"]["Status"] == "healthy" for s in CHAIN),
        "every health check",
    )


def test_the_receiver_has_no_route_to_the_sender(stack):
    (network,) = stack.inspect("sender")["NetworkSettings"]["Networks"].values()
    for place in ("sender", network["IPAddress"]):
        assert stack.execute("link-1", "python", "-c", REACH, place).returncode == 0
        assert "socket.py" in stack.execute("receiver", "python", "-c", REACH, place).stderr


def test_the_dashboard_serves_the_host_and_its_controls_need_no_token(stack, tmp_path):
    port = stack.ports["dashboard"]
    assert "bokeh" in fetch(port, "/").lower()
    assert 'node="receiver"' in fetch(stack.ports["metrics"], "/metrics")
    with Processes(tmp_path) as processes:
        for attenuation, gain in (("12dB", 0.251), ("6dB", 0.501)):
            order = processes.run(
                "set", "link-2", f"attenuation={attenuation}", "--dashboard", port
            )
            assert order.wait() == 0, order
            stack.wait(
                lambda gain=gain: abs(stack.readings()["receiver"][-1].gain - gain) < 0.02,
                f"a gain of {gain}",
            )


@pytest.mark.parametrize("service", CHAIN)
def test_lock_returns_after_a_container_is_killed_and_started(stack, service):
    container = stack.container(service)
    docker("kill", container)
    docker("start", container)
    stack.wait(lambda: stack.progressing(service), f"progress in {service}")
    stack.await_lock()


def test_a_node_that_crashes_is_restarted_without_help(stack):
    stack.execute("link-1", "sh", "-c", "kill -9 $(cat /proc/1/task/1/children)")
    stack.wait(lambda: stack.inspect("link-1")["RestartCount"] == 1, "Docker's restart")
    stack.wait(lambda: stack.progressing("link-1"), "progress in link-1")
    stack.await_lock()


def test_a_cut_network_shows_in_health_and_lock_returns_when_it_is_mended(stack):
    network, container = f"{stack.project}_hop-4", stack.container("link-2")
    docker("network", "disconnect", network, container)
    stack.wait(lambda: not stack.progressing("receiver"), "the receiver's health check to fail")
    assert stack.progressing("relay")
    docker("network", "connect", "--alias", "link-2", network, container)
    stack.await_lock()
    assert stack.progressing("receiver")
    assert "reconnecting" in stack.log("receiver")


def test_every_node_stops_when_asked_and_the_record_outlives_the_stack(stack):
    assert not [service for service in CHAIN if "Traceback" in stack.log(service)]
    seen = stack.readings()["receiver"][-1].samples
    stack.compose("stop")
    assert {stack.inspect(service)["State"]["ExitCode"] for service in CHAIN} == {0}  # none killed
    stack.compose("down")
    assert stack.containers() == []
    report = stack.compose("run", "--rm", "-T", "monitor", "report", "record.db", "--json")
    (summary,) = json.loads(report)["runs"]
    assert [node["name"] for node in summary["nodes"]] == ["relay", "receiver"]
    assert summary["nodes"][-1]["samples"] >= seen
