"""Failures that people report from streaming samples, each tried with real processes."""

import re
import signal
import time

import numpy as np
import pytest

from repeater import Receiver
from tests.broker import Broker
from tests.proxy import Proxy
from tests.sample_frames import DT, rossler
from tests.system.networks import port_of
from tests.system.outside import Listener, Rows, Source, last_row, message, messages
from tests.system.processes import free_address, wait_until

BRISK = ("--rate", 10_000, "--frame", 100)
posix = pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs SIGSTOP")


def locks(receiver, path, after=-1):
    """Wait for a locked row beyond `after`, and return its number."""

    def found():
        seq, locked = last_row(path) if path.exists() and path.stat().st_size else (-1, False)
        return locked and seq > after and seq

    return receiver.wait_until(found, f"lock after sample {after}")


@pytest.mark.slow
def test_receivers_with_the_same_settings_lock_whenever_they_start(processes, network, tmp_path):
    address = network.address()

    def receive(name):
        return processes.repeater("receive", "--from", address, "--out", name, "--json")

    receivers = {"early.csv": receive("early.csv")}
    receivers["early.csv"].wait_for("ready")
    processes.repeater("send", "--to", address, "--subscribers", 1, *BRISK)
    locks(receivers["early.csv"], tmp_path / "early.csv")
    receivers |= {name: receive(name) for name in ("late.csv", "twin.csv")}
    latest = max(locks(receiver, tmp_path / name) for name, receiver in receivers.items())
    for name, receiver in receivers.items():
        locks(receiver, tmp_path / name, after=latest + 5000)
    for name, receiver in receivers.items():
        receiver.stop()
        status, first = receiver.json(), Rows.read(tmp_path / name).seq[0]
        assert (status["joined"], status["lost"], status["reconnects"]) == (first, 0, 0)
        assert f"at sample {first:.0f}\n" in receiver.stderr
        assert (first == 0) == (name == "early.csv")


@pytest.mark.slow
@posix
def test_a_stopped_receiver_reports_its_lag_and_catches_up(processes, network, tmp_path):
    address, path = network.address(), tmp_path / "rows.csv"
    sender = processes.repeater("send", "--to", address, *BRISK)
    receiver = processes.repeater("receive", "--from", address, "--out", path, "--json")
    locks(receiver, path)
    before = sender.memory() + receiver.memory()
    receiver.send_signal(signal.SIGSTOP)
    time.sleep(5)
    stopped_at, said = last_row(path)[0], receiver.stderr.count("caught up")
    receiver.send_signal(signal.SIGCONT)
    receiver.wait_for("caught up", count=said + 1)
    locks(receiver, path, after=stopped_at + 50_000)
    assert sender.memory() + receiver.memory() - before < 50e6
    receiver.stop()
    assert receiver.json()["most_lag"] > 4.5
    assert max(map(float, re.findall(r"lag: (\S+) s behind", receiver.stderr))) > 1
    assert (np.diff(Rows.read(path).seq) == 1).all()


@pytest.mark.slow
def test_a_connection_that_swallows_traffic_is_reported_and_replaced(processes, network, tmp_path):
    address, path = network.address(), tmp_path / "rows.csv"
    processes.repeater("send", "--to", address, *BRISK)
    with Proxy(port_of(address)) as proxy:
        through = address.replace(f":{port_of(address)}", f":{proxy.port}")
        receiver = processes.repeater(
            "receive", "--from", through, "--out", path, "--silence", 1, "--json"
        )
        locks(receiver, path)
        proxy.swallow()
        receiver.wait_for("the connection is silent")
        cut_at = last_row(path)[0]
        proxy.heal()
        locks(receiver, path, after=cut_at + 20_000)
        receiver.stop()
    status = receiver.json()
    assert status["reconnects"] >= 1 and status["lost"] + status["skipped"] >= 5000


@pytest.mark.slow
def test_a_chain_starts_backwards_and_outlives_its_broker_and_its_source(processes, tmp_path):
    path = tmp_path / "rows.csv"
    with Broker(tmp_path, started=False) as broker:
        first, second = broker.address("first"), broker.address("second")
        receiver = processes.repeater("receive", "--from", second, "--out", path)
        relay = processes.repeater("relay", "--from", first, "--to", second)
        for node in (receiver, relay):
            node.wait_for("ready")
        sender = processes.repeater("send", "--to", first, *BRISK)
        sender.wait_for("publishing")
        broker.start()
        seq = locks(receiver, path)
        broker.stop()
        broker.start()
        locks(receiver, path, after=seq + 30_000)
        sender.kill()
        processes.repeater("send", "--to", first, "--seed", 2, *BRISK)
        receiver.wait_for("joined run", count=2)
        receiver.wait_until(
            lambda: "locked at" in receiver.stderr.split("joined run")[-1], "lock on the new run"
        )


@pytest.mark.slow
def test_clumps_and_number_types_change_no_estimate(processes, network, tmp_path):
    """Samples as integers, float32 and float64, some arriving evenly and some all at once."""
    signal = rossler()[:9000].copy()
    signal[:1000], signal[1000:2000] = signal[:1000].round(), signal[1000:2000].astype("f4")
    frames = [
        *(message(k, y=signal[k : k + 100].astype(int).tolist()) for k in range(0, 1000, 100)),
        *(message(k, y=signal[k : k + 100].tobytes()) for k in range(1000, 2000, 100)),
        *(message(k, y=float(signal[k])) for k in range(2000, 2100)),
        *messages(2100, 9000),
    ]
    address = network.address()
    receiver = processes.repeater("receive", "--from", address, "--out", "-", "--samples", 9000)
    with Source(address) as source:
        receiver.wait_for("ready")
        source.await_subscriber()
        source.send(frames[:60], interval=0.005)
        for start in range(60, len(frames), 45):
            time.sleep(0.3)
            source.send(frames[start : start + 45])
        assert receiver.wait() == 0, receiver
    (tmp_path / "rows.csv").write_text(receiver.stdout)
    rows = Rows.read(tmp_path / "rows.csv")
    np.testing.assert_array_equal(rows.received, signal)
    np.testing.assert_array_equal(rows.estimate, Receiver(dt=DT).feed(signal))


@pytest.mark.slow
def test_configured_loss_shows_as_gaps_and_both_ends_count_alike(processes, network, tmp_path):
    first, second = network.address(), network.address()
    finite = ("--until-end", "--json")
    receiver = processes.repeater("receive", "--from", second, "--out", "rows.csv", *finite)
    link = processes.repeater(
        "link", "--from", first, "--to", second, "--loss", "10%", "--subscribers", 1, *finite
    )
    processes.repeater(
        "send", "--to", first, "--rate", "max", "--duration", 300, "--subscribers", 1
    )
    gaps = receiver.json()["lost"]
    assert gaps == link.json()["lost"] == np.isnan(Rows.read(tmp_path / "rows.csv").received).sum()
    assert gaps / 30_000 == pytest.approx(0.1, abs=4 * np.sqrt(0.1 * 0.9 / 3000))


@pytest.mark.slow
def test_delays_add_up_and_do_not_pile_up(processes, network):
    first, second, third = (network.address() for _ in range(3))
    with Source(first) as source, Listener(second) as near, Listener(third) as far:
        for ends in ((second, third), (first, second)):
            link = processes.repeater(
                "link", "--from", ends[0], "--to", ends[1], "--delay", "100ms"
            )
        link.wait_for("passing")
        seq = 0
        while not (near.heard and far.heard):  # until the whole chain is connected
            source.send([message(seq, 10)])
            seq += 10
            time.sleep(0.05)
            assert seq < 20_000
        start = time.time()
        source.send(messages(seq, seq + 2000, size=10), interval=0.01)
        wait_until(lambda: near.latest["seq"] == far.latest["seq"] == seq + 1990, "the last frame")
    for listener, expected in ((near, 0.1), (far, 0.2)):
        assert [frame["seq"] for frame in listener.heard[-200:]] == list(range(seq, seq + 2000, 10))
        delays = [frame["at"] for frame in listener.heard[-200:]] - (start + np.arange(200) / 100)
        assert delays.min() > expected - 0.002
        assert delays[100:].min() < expected + 0.05  # the least is the one that load spares


@pytest.mark.slow
@posix
def test_a_stalled_sender_keeps_its_count_and_its_samples(processes):
    """Neither pacing, nor a stall, nor the size of frames changes a seeded run."""
    run = ("--duration", 30, "--seed", 3, "--subscribers", 1, "--json")
    with Listener(one := free_address()) as paced, Listener(two := free_address()) as flat_out:
        processes.repeater("send", "--to", two, "--rate", "max", "--frame", 777, *run)
        sender = processes.repeater("send", "--to", one, *run)
        sender.wait_until(lambda: paced.heard, "a frame")
        sender.send_signal(signal.SIGSTOP)
        time.sleep(1)
        sender.send_signal(signal.SIGCONT)
        status = sender.json()
        wait_until(lambda: paced.latest.get("end") and flat_out.latest.get("end"), "both ends")
    assert status["samples"] == 3000 and status["overruns"] >= 90 and "overrun" in sender.stderr
    lateness = np.array([frame["sent"] - frame["seq"] / 1000 for frame in paced.heard])
    assert lateness[-50:].min() - lateness[0] < 0.1  # back on the schedule that it began with
    np.testing.assert_array_equal(paced.samples()[1], flat_out.samples()[1])
