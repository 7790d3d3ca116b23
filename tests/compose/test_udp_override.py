"""The same chain with its hops on signed datagrams."""

import ipaddress

import pytest

from tests.compose.stack import CHAIN, IMPAIRED, Stack, docker

pytestmark = pytest.mark.timeout(1800)  # the first test builds the image


def test_the_udp_chain_locks_and_again_after_its_relay_moves(built, tmp_path):
    settings = {**IMPAIRED, **built, "udp_secret": "a secret for the test"}
    with Stack(tmp_path, override="docker-compose.udp.yml", **settings) as stack:
        stack.compose("up", "--detach")
        last = stack.await_lock()[-1]
        assert last.gain == pytest.approx(10 ** (-6 / 20), rel=0.05)
        assert "listening to udp://" in stack.log("receiver")

        relay, network = stack.container("relay"), f"{stack.project}_hop-2"

        def address():
            found = stack.inspect("relay")["NetworkSettings"]["Networks"][network]
            return ipaddress.ip_address(found["IPAddress"])

        before = address()
        docker("network", "disconnect", network, relay)
        docker("network", "connect", network, stack.container("sender"))  # takes the free address
        docker("network", "connect", "--alias", "relay", network, relay)
        assert address() != before
        stack.await_lock()
        logs = "".join(map(stack.log, CHAIN))
        assert "Traceback" not in logs
        assert "can feed the stream" not in logs
