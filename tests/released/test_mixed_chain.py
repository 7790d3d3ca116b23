"""Released nodes and today's in one chain of real processes."""

import pytest

from repeater import read_record
from tests.system.processes import free_address

CHAIN = ("send", "link", "relay", "receive")


def test_the_fixture_runs_the_released_code(processes, released):
    where = processes.python("-c", "import repeater; print(repeater.__file__)", env=released)
    assert where.wait() == 0 and where.stdout.startswith(released["PYTHONPATH"])


# Each kind of node is old in one chain and new in the other, and so is each monitor.
@pytest.mark.slow
@pytest.mark.parametrize("old", [("send", "relay"), ("link", "receive", "monitor")], ids="-".join)
@pytest.mark.parametrize(
    ("released", "estimator"),
    # The plain law spares the second release most of its compiling, and sends the same keys.
    [("4e25437", ()), ("ca0814c", ("--plain", "--gamma0", 1))],
    ids=["4e25437", "ca0814c"],
    indirect=["released"],
)
def test_old_and_new_nodes_regenerate_a_stream_together(
    processes, released, estimator, tmp_path, old
):
    def start(command, *flags):
        if command in old and command in ("relay", "receive"):
            flags += estimator
        return processes.repeater(command, *flags, env=released if command in old else None)

    streams, telemetry = ([free_address() for _ in CHAIN] for _ in range(2))
    own = {"send": ("--duration", 300, "--rate", "max"), "link": ("--loss", "10%", "--snr", "40dB")}
    nodes = []
    for place, command in enumerate(CHAIN):
        flags = [*own.get(command, ()), "--telemetry", telemetry[place], "--monitors", 1]
        flags += ["--from", streams[place - 1], "--until-end"] if place else []
        flags += ["--to", streams[place], "--subscribers", 1] if command != "receive" else []
        nodes.append(start(command, *flags))
    sources = [f"--from={address}" for address in telemetry]
    monitor = start("monitor", *sources, "--out", "run.db", "--until-end", "--quiet", "--json")

    relay, receiver = monitor.json()["nodes"]
    for node in (*nodes, monitor):
        assert node.wait() == 0 and "malformed" not in node.stderr, node
    assert relay["samples"] == 30_000 and 2000 < relay["lost"] < 4000
    assert relay["locked"] and receiver["locked"]
    assert relay["error"] < 0.02 and receiver["error"] < 0.02
    with read_record(tmp_path / "run.db") as record:
        assert record.summary()["nodes"][1]["error"] == receiver["error"]
        assert len(record.samples("relay")["estimate"]) == 30_000
