"""A model from a file on streams with faults."""

import numpy as np
import pytest

from chaoslink.stream.protocol.telemetry import LockState
from repeater import InputError, Receiver, learn
from tests.needs import shared_file
from tests.receiver.learned.bursts import CHAOTIC, by_last_value, covered, gap_error, with_bursts
from tests.receiver.learned.made_up import DT, FORMAT_1, PERIOD, lorenz, noisy, rossler

COUNT = 6000


@pytest.fixture
def receiver():
    return Receiver(FORMAT_1)


@pytest.fixture
def y():
    return rossler(COUNT)


@pytest.mark.slow
@pytest.mark.parametrize(
    "lose",
    [
        lambda k: np.random.default_rng(0).random(len(k)) < 0.6,
        lambda k: k % 2 == 1,
        lambda k: k % 100 < 40,
        lambda k: np.isnan(with_bursts(k * 1.0, PERIOD, 0)),
    ],
    ids=["at random", "every other", "two oscillations", "bursts"],
)
def test_any_pattern_of_loss_is_bridged_with_an_honest_sigma(receiver, y, lose):
    heard = np.where(lose(np.arange(COUNT)), np.nan, y)
    tracked = receiver.track(heard)
    assert gap_error(tracked.estimate, y, heard) < gap_error(by_last_value(heard), y, heard) / 8
    share, ratio = covered(tracked, y, heard)
    assert share > 0.85
    assert ratio < 4
    assert np.mean(tracked.state != LockState.SEARCHING) > 0.95
    assert receiver.diagnosis == []


def test_a_long_outage_ends_the_lock_stays_in_range_and_is_soon_got_over(receiver, y):
    receiver.feed(y[:1000])
    outage = receiver.track(np.full(4000, np.nan))
    limit = receiver.holdover_samples
    assert outage.state[[0, limit - 1, limit]].tolist() == [1, 2, 0]
    assert np.abs(outage.estimate - y.mean()).max() < 1.2 * np.abs(y - y.mean()).max()
    assert outage.sigma[-100:].mean() > 0.5 * y.std()
    receiver.feed(y[5000 : 5000 + PERIOD])
    assert receiver.locked
    miss = receiver.forecast(PERIOD // 2).estimate - y[5000 + PERIOD :][: PERIOD // 2]
    assert np.abs(miss).mean() < 0.2 * y.std()


def test_spikes_are_passed_over_and_reported(receiver, y):
    heard = with_bursts(y, PERIOD, 0)
    usual = gap_error(receiver.copy().feed(heard), y, heard)
    heard[::101] += 5 * y.std()
    assert gap_error(receiver.feed(heard), y, heard) < 1.5 * usual
    assert [finding.kind for finding in receiver.findings] == ["spikes"]


@pytest.mark.slow
@pytest.mark.parametrize("system", [FORMAT_1, "learn"], ids=["file", "stream"])
def test_a_relays_poor_predictions_are_not_taken_for_another_signal(y, system):
    heard, receiver = with_bursts(y, PERIOD, 0)[:2000], Receiver(system, dt=DT)
    receiver.feed(y[-1000:])
    declared = np.where(np.isnan(heard), y.std(), 0.0)
    tracked = receiver.track_relayed(np.nan_to_num(by_last_value(heard)), declared)
    assert np.mean(tracked.state[200:] == LockState.SEARCHING) < 0.02
    assert gap_error(tracked.estimate, y[:2000], heard) < 0.05
    assert (receiver.diagnosis, receiver.lost) == ([], 0)


def test_more_noise_than_was_learned_is_filtered(receiver, y):
    heard = noisy(y, 0.2, seed=1)
    assert np.abs(receiver.feed(heard) - y)[1000:].mean() < 0.8 * np.abs(heard - y).mean()


@pytest.mark.parametrize(
    "other",
    [
        lambda y: lorenz(COUNT),
        lambda y: 1000 + y,
        lambda y: y / 100,
        lambda y: -y,
        lambda y: np.full(COUNT, y.mean()),
        lambda y: np.random.default_rng(0).permutation(y),
    ],
    ids=["another system", "an offset", "other units", "inverted", "dead", "noise"],
)
def test_another_signal_ends_the_lock_until_the_learned_one_is_back(receiver, y, other):
    receiver.feed(y[:1000])
    tracked = receiver.track(other(y)[:1000])
    assert LockState.SEARCHING in tracked.state[: 10 * PERIOD]
    assert np.mean(tracked.state == LockState.SEARCHING) > 0.8
    assert "no longer the one that was learned" in receiver.diagnosis[0]
    receiver.feed(y[1000:2000])
    assert receiver.locked


@pytest.mark.slow
def test_a_much_faster_signal_soon_ends_the_lock_under_any_pattern_of_loss():
    def standardized(recording):
        shared_file(recording.file)
        y = recording.samples()
        return (y - y.mean()) / y.std()

    circuit, laser = CHAOTIC["circuit, 80k"], CHAOTIC["laser"]
    slow = np.tile(standardized(circuit), 2)[: 150 * circuit.period]
    fast = standardized(laser)[: 10 * laser.period]
    receiver = Receiver("learn", dt=1.0)
    receiver.feed(with_bursts(slow, circuit.period, 1))  # as in benchmarks.learning
    assert receiver.locked
    for seed in range(12):
        tracked = receiver.copy().track(with_bursts(fast, laser.period, seed))
        assert LockState.SEARCHING in tracked.state


@pytest.mark.slow
def test_a_glitch_in_the_recording_does_not_blunt_the_lock(y, tmp_path):
    recording = y[:3000].copy()
    recording[1000 : 1000 + 2 * PERIOD] *= -1
    learn(recording, dt=DT).save(tmp_path / "sensor.npz")
    receiver = Receiver(tmp_path / "sensor.npz")
    receiver.feed(y[3000:4000])
    assert receiver.locked
    assert np.mean(receiver.track(1.3 * y[4000:5000]).state == LockState.SEARCHING) > 0.75


@pytest.mark.parametrize(("offset", "gain"), [(0, 1), (1000, 50), (5, 0.01)])
def test_on_another_signal_it_is_little_worse_than_a_wire(receiver, offset, gain):
    y = offset + gain * lorenz(COUNT)
    heard = with_bursts(y, PERIOD, 0)
    wire = gap_error(by_last_value(heard), y, heard)
    assert gap_error(receiver.feed(heard), y, heard) < 1.25 * wire


def test_a_known_gain_and_a_holdover_are_used(receiver, y):
    told = Receiver(FORMAT_1, gain=0.5, holdover=10 * DT)
    np.testing.assert_array_equal(told.feed(y / 2), receiver.feed(y))
    assert (told.gain, told.holdover_samples) == (0.5, 10)
    assert "gamma" not in told.status()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dt": 2 * DT}, "the stream's dt is 0.6, but .* was learned at 0.3"),
        ({"law": "kalman"}, "law is for equations"),
        ({"identify": ["a"]}, "identify is for equations"),
        ({"save_model": "m.npz"}, "only for --system learn"),
    ],
)
def test_what_does_not_suit_the_model_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        Receiver(FORMAT_1, **keywords)
