"""Learning from the stream itself."""

import threading

import numpy as np
import pytest

from chaoslink.stream.protocol.telemetry import LockState
from receiver.estimators.learned.retraining import Retraining
from repeater import InputError, Receiver
from tests.receiver.learned.bursts import by_linear_prediction, covered, gap_error, with_bursts
from tests.receiver.learned.made_up import DT, FORMAT_1, PERIOD, lorenz, rossler

COUNT = 120 * PERIOD


@pytest.fixture(scope="module")
def taught():
    """A receiver that has heard a lossy stream, the stream, and what it made of it."""
    receiver, y = Receiver("learn", dt=DT), rossler(COUNT)
    heard = with_bursts(y, PERIOD, 0)
    return receiver, y, heard, receiver.track(heard)


@pytest.mark.slow
def test_it_beats_linear_prediction_with_30_percent_lost_from_the_start(taught):
    _, y, heard, tracked = taught
    linear = gap_error(by_linear_prediction(y, heard, PERIOD), y, heard)
    assert gap_error(tracked.estimate, y, heard) < linear / 3
    share, ratio = covered(tracked, y, heard)
    assert share > 0.85
    assert ratio < 4


def test_before_it_has_a_model_it_holds_the_last_value():
    receiver = Receiver("learn", dt=DT)
    tracked = receiver.track([5, 7, 9, np.nan, np.nan, 15])
    assert tracked.estimate[1:].tolist() == [5, 7, 9, 9, 9]
    assert tracked.sigma[3:].tolist() == [2, 4, 6]
    assert (receiver.model, receiver.state) == (None, LockState.SEARCHING)


@pytest.mark.slow
def test_it_learns_again_when_the_sensor_changes(taught):
    receiver, y = taught[0].copy(), 512 + 12 * lorenz(COUNT + COUNT // 2)
    heard = with_bursts(y, PERIOD, 1)
    before = receiver.track(heard[: 10 * PERIOD])
    assert receiver.diagnosis == [
        "the signal is no longer the one that was learned; it is being learned again"
    ]
    estimate = np.append(before.estimate, receiver.feed(heard[10 * PERIOD :]))
    linear = gap_error(by_linear_prediction(y, heard, PERIOD), y, heard)
    assert gap_error(estimate, y, heard) < linear / 2
    assert (receiver.restarts, receiver.diagnosis) == (1, [])


@pytest.mark.slow
@pytest.mark.parametrize(
    "disturbance",
    [lambda: lorenz(8 * PERIOD), lambda: 8 * np.random.default_rng(0).standard_normal(30 * PERIOD)],
    ids=["another signal", "noise"],
)
def test_a_passing_disturbance_does_not_cost_the_model(taught, disturbance):
    receiver = taught[0].copy()
    receiver.feed(disturbance())
    assert not receiver.locked
    y, trainings = rossler(COUNT), receiver.status()["trainings"]
    heard = with_bursts(y, PERIOD, 0)
    error = gap_error(receiver.feed(heard), y, heard)
    assert receiver.status()["trainings"] > trainings
    assert (receiver.locked, receiver.restarts) == (True, 0)
    assert error < 1.5 * gap_error(taught[3].estimate, y, heard)


@pytest.mark.slow
def test_what_was_learned_outlasts_a_restart_and_a_new_run(taught, tmp_path):
    first, y, *_ = taught
    path = tmp_path / "kept.npz"
    assert Receiver("learn", start_from=path, save_model=path).model is None
    with pytest.raises(InputError, match="cannot read the model file"):
        Receiver("learn", start_from=path)
    first.model.save(path)
    restarted, resumed = Receiver("learn", start_from=path), Receiver("learn", dt=DT)
    resumed.resume(first)
    expected = Receiver(path).feed(y[:100])  # too few for another training
    for receiver in (restarted, resumed):
        np.testing.assert_array_equal(receiver.feed(y[:100]), expected)
        assert (receiver.dt, receiver.samples) == (DT, 100)
    faster = Receiver("learn", dt=DT / 2)
    faster.resume(first)
    assert faster.model is None


@pytest.mark.slow
def test_a_saved_model_of_another_signal_is_replaced():
    receiver = Receiver("learn", start_from=FORMAT_1)
    receiver.feed(np.sin(np.arange(1000) / 2))
    assert (receiver.locked, receiver.restarts) == (True, 1)


@pytest.mark.slow
def test_in_the_background_the_stream_does_not_wait_for_a_training(monkeypatch):
    release, run = threading.Event(), Retraining.run
    monkeypatch.setattr(Retraining, "run", lambda job: release.wait(60) and run(job))
    receiver, y = Receiver("learn", dt=DT), rossler(101)
    receiver.train_in_background()
    receiver.feed(y[:100])
    assert receiver.model is None
    (training,) = (thread for thread in threading.enumerate() if thread.name == "training")
    release.set()
    training.join()
    receiver.feed(y[100:])
    assert receiver.locked


@pytest.mark.slow
@pytest.mark.parametrize(
    "y",
    [np.zeros(300), np.full(300, np.nan), np.random.default_rng(0).standard_normal(1100)],
    ids=["constant", "silence", "noise"],
)
def test_it_does_not_lock_on_what_cannot_be_learned(y):
    receiver = Receiver("learn", dt=DT)
    tracked = receiver.track(y)
    assert np.isfinite([tracked.estimate, tracked.sigma]).all()
    assert not receiver.locked
