"""Whole nodes behind a broker with limits: nothing is lost, or else the loss is counted."""

import re

import pytest

from repeater import read_record
from tests.broker import Broker
from tests.system.processes import free_port

SAMPLES = 200_000


def record_chain(processes, broker, *sender_flags):
    """The monitor's process, after a run at full speed."""
    signal, *watched = (broker.address(topic) for topic in ("signal", "sender", "receiver"))
    sources = [f"--from={address}" for address in watched]
    monitor = processes.repeater("monitor", *sources, "--out=run.db", "--until-end", "--json")
    processes.repeater(
        "receive", "--from", signal, "--telemetry", watched[1], "--monitors=1", "--until-end"
    )
    processes.repeater(
        "send", "--to", signal, "--telemetry", watched[0], "--monitors=1", "--subscribers=1",
        "--rate=max", f"--duration={SAMPLES // 100}", *sender_flags,
    )  # fmt: skip
    return monitor


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "frame"), [(131_072, 1000), (8192, 20_000)])
def test_a_size_limit_costs_the_record_no_row(processes, tmp_path, limit, frame):
    with Broker(tmp_path, config=[f"max_packet_size {limit}"]) as broker:
        (node,) = record_chain(processes, broker, f"--frame={frame}").json()["nodes"]
    assert (node["samples"], node["lost"], node["unrecorded"]) == (SAMPLES, 0, 0)
    assert node["error"] < 1e-6
    with read_record(tmp_path / "run.db") as record:
        assert record.samples()["seq"].tolist() == list(range(SAMPLES))


@pytest.mark.slow
def test_rows_that_a_broker_drops_in_silence_are_counted_in_the_summary(processes, tmp_path):
    with Broker(tmp_path, config=["message_size_limit 20000"]) as broker:
        (node,) = record_chain(processes, broker, "--frame=1000").json()["nodes"]
    with read_record(tmp_path / "run.db") as record:
        assert node["unrecorded"] == SAMPLES - record.count("receiver", kept=True) > 0


@pytest.mark.slow
def test_a_sender_does_not_report_as_sent_what_no_broker_took(processes):
    nowhere = f"mqtt://127.0.0.1:{free_port()}/chaos"
    sender = processes.run("send", "--to", nowhere, "--duration=5")
    assert re.search(r"sent 0 samples, .*500 unsent", sender.stderr), sender
