"""`send`, `relay` and `receive` with a learned model, as real processes."""

import numpy as np
import pytest

from repeater import Receiver, learn
from tests.sample_frames import DT, error, rossler
from tests.system.outside import Listener, Source, message, messages
from tests.system.processes import free_address, wait_until

STRIDE = 20  # 30 samples an oscillation, so that a short signal holds a hundred


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("learned") / "sensor.npz"
    learn(rossler()[:40_000:STRIDE], dt=STRIDE * DT).save(path)
    return path


def coarse(start, stop, lost=(), **fields):
    """Frames of five samples of the signal that the model knows."""
    signal, dt = rossler()[::STRIDE], STRIDE * DT
    return [
        message(seq, y=signal[seq : seq + 5].tolist(), t=seq * dt, dt=dt, **fields)
        for seq in range(start, stop, 5)
        if seq not in lost
    ]


def relayed(processes, frames, *flags, interval=0.0, status=0):
    first, second = free_address(), free_address()
    with Source(first) as source, Listener(second) as out:
        relay = processes.repeater(
            "relay", "--from", first, "--to", second, "--subscribers", 1, "--until-end", "--json",
            *flags,
        )  # fmt: skip
        relay.wait_for("ready")
        source.await_subscriber()
        source.send(frames, interval)
        assert relay.wait() == status, relay
        wait_until(lambda: out.latest.get("end"), "the end")
    return relay, out


def lossy_run(start, **fields):
    lost = range(start + 100, 2900, 100)
    end = message(3000, y=[], dt=STRIDE * DT, end=True, **fields)
    return [*coarse(start, 3000, lost, **fields), end]


@pytest.mark.slow
def test_a_relay_with_a_model_file_fills_gaps_and_has_no_gamma(processes, model):
    relay, out = relayed(processes, lossy_run(2000, flat_out=True), "--system", model)
    seq, y, predicted = out.samples()
    truth = rossler()[::STRIDE][seq]
    assert seq.tolist() == list(range(2000, 3000)) and predicted.sum() == 40
    np.testing.assert_array_equal(y[~predicted], truth[~predicted])
    assert error(y[predicted], truth[predicted]) < 0.03
    assert all(min(np.ravel(f["sigma"])) > 0 for f in out.heard if f.get("predicted"))
    assert relay.json()["mode"] == "fill"
    assert not {"gamma", "law", "stable"} & set(relay.json()) and "γ" not in relay.stderr


@pytest.mark.slow
def test_a_stream_of_another_dt_is_passed_on_whole_before_the_relay_refuses_it(processes, model):
    frames = [*messages(0, 2000), message(2000, 0, end=True)]
    relay, out = relayed(processes, frames, "--system", model, status=2)
    np.testing.assert_array_equal(out.samples()[1], rossler()[:2000])
    assert "was learned at 0.2" in relay.stderr.splitlines()[-1]


def test_flat_out_a_learning_relay_fills_better_than_a_receiver_predicts(processes):
    frames = lossy_run(2000, flat_out=True)
    _, out = relayed(processes, frames, "--system", "learn")
    seq, y, predicted = out.samples()
    heard = np.full(1000, np.nan)
    heard[seq[~predicted] - 2000] = y[~predicted]
    estimates = Receiver("learn", STRIDE * DT, role="relay").feed(heard)
    truth = rossler()[::STRIDE][seq[predicted]]
    assert predicted.sum() == np.isnan(heard).sum() >= 20
    ours, theirs = y[predicted], estimates[seq[predicted] - 2000]
    assert np.abs(ours - truth).mean() < 0.5 * np.abs(theirs - truth).mean()


@pytest.mark.slow
def test_a_paced_relay_learns_in_the_background_and_saves_its_model(processes, tmp_path):
    flags = ("--system", "learn", "--save-model", "kept/sensor.npz")
    relay, out = relayed(processes, lossy_run(0), *flags, interval=0.01)
    _, _, predicted = out.samples()
    assert (~predicted).sum() == 3000 - 28 * 5 and predicted.any()
    assert relay.json()["trainings"] > 0
    kept = Receiver(tmp_path / "kept/sensor.npz")
    kept.feed(rossler()[::STRIDE][:500])
    assert kept.dt == STRIDE * DT and kept.locked


@pytest.mark.slow
def test_a_sender_gives_a_bare_recording_the_dt_of_the_model(processes, model, tmp_path):
    np.savetxt(tmp_path / "bare.txt", rossler()[40_000::STRIDE])
    address, both = free_address(), ("--system", model)
    receiver = processes.repeater("receive", "--from", address, *both, "--until-end")
    sender = processes.repeater(
        "send", "--to", address, *both, "--recording", "bare.txt", "--rate", "max", "--json"
    )
    assert sender.wait() == receiver.wait() == 0, (sender, receiver)
    assert sender.json()["t"] == pytest.approx(1000 * STRIDE * DT)
    assert "1000 samples, 0 lost; locked" in receiver.stderr and "γ" not in receiver.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (("send", "--to", "tcp://127.0.0.1:0"), "--recording or --sensor"),
        (
            ("receive", "--from", free_address(), "--save-model", "file/a.npz"),
            "another --save-model",
        ),
    ],
)
def test_what_cannot_work_is_refused_in_one_line(processes, tmp_path, arguments, remedy):
    (tmp_path / "file").touch()
    node = processes.repeater(*arguments, "--system", "learn")
    assert node.wait() == 2
    assert remedy in node.stderr and len(node.stderr.splitlines()) == 1
