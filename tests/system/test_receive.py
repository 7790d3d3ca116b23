"""`repeater receive` on streams that the product did not make."""

import os
import time

import numpy as np
import pytest

from repeater import Receiver, read_record
from tests import needs
from tests.sample_frames import DT, rossler
from tests.system.outside import Rows, Source, last_row, message, messages
from tests.system.processes import ROOT, free_address

JERK = """
output = "x + 0.0014"
coupling = { x = 1 }
start = { x = 0.01, v = 0, w = 0 }
time_unit = 0.0431

[parameters]
a = 0.483
g = 5.99
b = 0.0489

[equations]
x = "v"
v = "w"
w = "-a*w - v - g*min(x, 0) - b"
"""


def receive(processes, address, *flags):
    return processes.repeater("receive", "--from", address, "--out", "rows.csv", *flags)


@pytest.mark.slow
def test_it_locks_onto_the_scipy_publisher(processes, tmp_path):
    address = free_address()
    receiver = receive(processes, address, "--samples", 60_000)
    receiver.wait_for("ready")
    processes.python(ROOT / "examples" / "scipy_publisher.py", address, 40_000)
    assert receiver.wait() == 0, receiver
    rows = Rows.read(tmp_path / "rows.csv")
    assert len(rows.seq) == 60_000 and rows.locked[-6000:].all()
    assert rows.error(last=6000) < 1e-5


@pytest.mark.slow
def test_it_tracks_a_real_circuit_played_from_its_recording(processes, tmp_path):
    recording, address = needs.shared_file("recordings/jerk-100k.csv"), free_address()
    (tmp_path / "jerk.toml").write_text(JERK)
    sender = processes.repeater(
        "send", "--to", address, "--recording", recording, "--column", 3, "--rate", 20_000
    )
    receiver = receive(processes, address, "--system", "jerk.toml", "--samples", 14_000)
    assert (sender.wait(), receiver.wait()) == (0, 0), receiver
    rows = Rows.read(tmp_path / "rows.csv")
    measured = np.loadtxt(recording, delimiter=",", skiprows=12, usecols=2)
    np.testing.assert_array_equal(rows.received, measured)
    assert rows.error(last=7000) < 0.05


@pytest.mark.slow
def test_rows_cover_lost_samples_and_stop_at_the_count(processes, tmp_path):
    (tmp_path / "rows.csv").write_text("an earlier run\n")
    sent, lost = messages(0, 9000), {7, 30, 31, 88}
    with Source(address := free_address()) as source:
        receiver = receive(processes, address, "--samples", 8950, "--json")
        source.await_subscriber()
        source.send(frame for number, frame in enumerate(sent) if number not in lost)
        status = receiver.json()
    rows = Rows.read(tmp_path / "rows.csv")
    delivered = np.where(np.isin(np.arange(8950) // 100, list(lost)), np.nan, rossler()[:8950])
    np.testing.assert_array_equal(rows.seq, np.arange(8950))
    np.testing.assert_allclose(rows.t, rows.seq * DT, rtol=1e-14)
    np.testing.assert_array_equal(rows.received, delivered)
    np.testing.assert_array_equal(rows.estimate, Receiver(dt=DT).feed(delivered))
    assert status["lost"] == 400
    assert (tmp_path / "rows.1.csv").read_text() == "an earlier run\n"


@pytest.mark.slow
def test_frames_that_wait_behind_a_gap_at_a_stop_still_reach_the_record(processes, tmp_path):
    telemetry = free_address()
    monitor = processes.repeater("monitor", "--from", telemetry, "--out", "run.db", "--json")
    with Source(address := free_address()) as source:
        flags = ("--telemetry", telemetry, "--monitors", 1, "--buffer-wait", "600s")
        receiver = receive(processes, address, *flags)
        source.await_subscriber()
        receiver.wait_for("ready")
        source.send(frame for number, frame in enumerate(messages(0, 2000)) if number != 10)
        receiver.wait_for("joined")
        time.sleep(1)
        assert receiver.stop() == 0
    monitor.wait_for("ended")
    assert monitor.stop() == 0
    with read_record(tmp_path / "run.db") as record:
        (node,) = record.summary()["nodes"]
    assert (node["samples"], node["unrecorded"]) == (2000, 0)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_it_subscribes_before_it_compiles_and_keeps_what_comes_meanwhile(processes, tmp_path):
    """Its system file is a pipe, which stays empty until far more was sent than queues hold."""
    os.mkfifo(system := tmp_path / "slow.toml")
    model = (ROOT / "chaoslink" / "dynamics" / "catalogue" / "rossler.toml").read_text()
    with Source(address := free_address()) as source:
        receiver = receive(processes, address, "--system", system, "--samples", 10_000)
        source.await_subscriber()
        with system.open("w") as pipe:
            source.send(messages(0, 10_000, size=1, padding=bytes(5000)))
            assert "ready" not in receiver.stderr
            system.unlink()
            system.write_text(model)
            pipe.write(model)
        assert receiver.wait() == 0, receiver
    np.testing.assert_array_equal(Rows.read(tmp_path / "rows.csv").received, rossler()[:10_000])


@pytest.mark.slow
def test_it_adopts_another_run_or_a_far_jump_only_once_confirmed(processes, network, tmp_path):
    address, path = network.address(), tmp_path / "rows.csv"
    receiver = receive(processes, address, "--gap-limit", 1000, "--samples", 31_000)
    with Source(address) as source:
        receiver.wait_for("ready")
        source.await_subscriber()
        source.send([message(0, run="stray"), *messages(0, 500), *messages(0, 200, run="stray")])
        source.send([message(50_000), *messages(500, 1000)])
        receiver.wait_until(lambda: last_row(path)[0] == 999, "the first rows")
        source.send(messages(40_000, 40_200))
        time.sleep(1.5)  # two frames confirm nothing, however long the silence
        assert last_row(path)[0] == 999
        source.send(messages(40_200, 55_000))
        receiver.wait_until(lambda: last_row(path) == (54_999, True), "lock after the jump")
        source.send(messages(0, 15_000, run="restarted"))
        assert receiver.wait() == 0, receiver
    rows = Rows.read(path)
    expected = np.r_[0:1000, 40_000:55_000, 0:15_000]
    np.testing.assert_array_equal(rows.seq, expected)
    np.testing.assert_array_equal(rows.received, rossler()[expected])
    assert rows.locked[-1] and "joined run restarted at sample 0" in receiver.stderr


@pytest.mark.slow
def test_a_run_that_ends_short_is_a_failure_that_keeps_its_rows(processes, tmp_path):
    with Source(address := free_address()) as source:
        receiver = receive(processes, address, "--samples", 1000, "--until-end")
        source.await_subscriber()
        source.send([*messages(0, 500), message(500, 0, end=True)])
        assert receiver.wait() == 1
    assert "ended after 500 of 1000 samples" in receiver.stderr
    assert len(Rows.read(tmp_path / "rows.csv").seq) == 500


@pytest.mark.slow
def test_each_finding_is_logged_once_and_stays_in_status(processes):
    address = free_address()
    signal = 4 - rossler()[:30_000] + np.random.default_rng(1).normal(0, 0.05, 30_000)
    frames = [message(seq, y=signal[seq : seq + 100].tolist()) for seq in range(0, 30_000, 100)]
    with Source(address) as source:
        receiver = receive(processes, address, "--law", "kalman", "--until-end", "--json")
        receiver.wait_for("ready")
        source.await_subscriber()
        source.send([*frames, message(30_000, 0, end=True)], interval=0.005)
        assert receiver.wait() == 0, receiver
    assert receiver.stderr.count("inverted") == receiver.stderr.count("offset of") == 1
    assert "inverted" in receiver.json()["diagnosis"]
