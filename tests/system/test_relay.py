"""`repeater relay` between programs that know only the wire format."""

import csv

import numpy as np
import pytest

from tests.sample_frames import error, rossler
from tests.system.outside import Listener, Source, message, messages
from tests.system.processes import ROOT, free_address, wait_until


@pytest.mark.slow
def test_it_works_between_the_example_publisher_and_subscriber(processes):
    first, second = free_address(), free_address()
    subscriber = processes.python(ROOT / "examples" / "subscriber.py", second)
    relay = processes.repeater("relay", "--from", first, "--to", second, "--json")
    relay.wait_for("ready")
    processes.python(ROOT / "examples" / "scipy_publisher.py", first, 10_000)
    subscriber.wait_for("\n", count=5001)
    seq, t, y = np.loadtxt(subscriber.stdout.split("\n")[1:5001], delimiter=",").T
    assert (np.diff(seq) == 1).all()
    np.testing.assert_allclose(np.diff(t), 0.01)
    assert 5 < y.std() < 9  # Rössler's x, at full amplitude
    assert relay.stop() == 0 and relay.json()["published"] >= 5000


@pytest.mark.slow
def test_it_bridges_a_silence_then_gives_up_and_rejoins(processes, network):
    """From either transport to ZeroMQ. Timing is tested on a virtual clock."""
    first, second = network.address(), free_address()
    relay = processes.repeater(
        "relay", "--from", first, "--to", second, "--subscribers", 1, "--holdover", 10
    )
    with Source(first) as source, Listener(second) as out, Listener(second, "status") as status:
        relay.wait_for("ready")
        source.await_subscriber()
        wait_until(lambda: status.latest.get("t") is not None, "a status")
        source.send(messages(0, 14_000))
        source.send(messages(14_000, 15_000, size=50), interval=0.04)
        wait_until(lambda: out.latest.get("seq", 0) >= 15_500, "holdover")
        source.send(messages(15_400, 17_000, size=50), interval=0.04)
        wait_until(lambda: out.latest["seq"] >= 17_500, "another holdover")
        wait_until(lambda: status.latest["state"] == "searching", "the limit")
        bridged = out.samples()
        source.send([*messages(30_000, 45_000), message(45_000, 0, end=True)])
        wait_until(lambda: out.latest.get("end"), "the end")
    seq, y, predicted = bridged
    assert (np.diff(seq) == 1).all() and 17_950 <= seq[-1] < 18_000
    assert predicted[(seq >= 15_000) & (seq < 15_400) | (seq >= 17_000)].all()
    assert not predicted[:1000].any()
    assert error(y[predicted], rossler()[seq[predicted]]) < 0.01
    seq, y, _ = out.samples()
    assert (np.diff(seq) >= 1).all() and seq[-1] == 44_999
    assert not ((seq >= 18_000) & (seq < 30_100)).any()  # no guesses while it was unlocked
    assert error(y[-1000:], rossler()[44_000:45_000]) < 0.01


@pytest.mark.slow
def test_forwarding_passes_gaps_and_values_on_unchanged(processes, network):
    first, second = free_address(), network.address()
    with Source(first) as source, Listener(second) as out, Listener(second, "status") as status:
        relay = processes.repeater(
            "relay", "--from", first, "--to", second, "--forward", "--until-end"
        )
        source.await_subscriber()
        wait_until(lambda: status.latest.get("forward"), "a status")
        source.send([*messages(0, 500), *messages(700, 1000), message(1000, 0, end=True)])
        assert relay.wait() == 0, relay
        wait_until(lambda: out.latest.get("end"), "the end")
    seq, y, _ = out.samples()
    np.testing.assert_array_equal(seq, np.r_[0:500, 700:1000])
    np.testing.assert_array_equal(y, rossler()[seq])


def test_filling_passes_every_reading_and_its_marks_reach_a_receivers_file(
    processes, network, tmp_path
):
    first, second = free_address(), network.address()
    as_json = "?format=json" * second.startswith("mqtt")
    columns = "seq,received,sigma,source"
    receiver = processes.repeater(
        "receive", "--from", second, "--out", "rows.csv", "--columns", columns, "--until-end"
    )
    with Source(first) as source:
        relay = processes.repeater(
            "relay", "--from", first, "--to", second + as_json, "--mode", "fill",
            "--subscribers", 1, "--until-end", "--json",
        )  # fmt: skip
        source.await_subscriber()
        frames = [*messages(0, 15_000, flat_out=True), *messages(15_200, 16_000, flat_out=True)]
        source.send([*frames, message(16_000, 0, end=True, flat_out=True)])
        assert relay.wait() == receiver.wait() == 0, (relay, receiver)
    assert (relay.json()["mode"], relay.json()["predicted"]) == ("fill", 200)
    rows = list(csv.DictReader((tmp_path / "rows.csv").read_text().splitlines()))
    assert list(rows[0]) == columns.split(",")
    y = np.array([float(row["received"]) for row in rows])
    gap = np.arange(15_000, 15_200)
    np.testing.assert_array_equal(np.delete(y, gap), np.delete(rossler()[:16_000], gap))
    sources = [row["source"] for row in rows]
    assert sources == ["measured"] * 15_000 + ["predicted"] * 200 + ["measured"] * 800
    assert error(y[gap], rossler()[gap]) < 0.01
