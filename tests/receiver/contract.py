"""The rules that every estimator keeps. A test class inherits them, and says what to build."""

import copy
import pickle

import numpy as np
import pytest

from chaoslink.stream.protocol import wire
from chaoslink.stream.protocol.telemetry import LockState
from repeater import Receiver
from tests.receiver import trials
from tests.reference import error, signals

SAMPLES = 40_000


def columns(tracked):
    return np.array([*tracked, tracked.sigma, tracked.offset])


def assert_same(first, second):
    np.testing.assert_array_equal(columns(first), columns(second))


class EstimatorContract:
    """Override `keywords`, as a fixture, with those of a Receiver that can follow `truth`."""

    @pytest.fixture
    def truth(self):
        return signals("rossler", 1, SAMPLES)[0]

    @pytest.fixture
    def received(self, truth):
        link = trials.chain(trials.noise(40), trials.bursts(0.1, frames=2))
        return link(truth, np.random.default_rng(1))

    @pytest.fixture
    def make(self, keywords):
        return lambda: Receiver(**keywords)

    @pytest.fixture
    def locked(self, make, received):
        receiver = make()
        receiver.feed(received[: len(received) * 3 // 4])
        assert receiver.state is not LockState.SEARCHING
        return receiver

    def test_it_follows_the_signal(self, make, received, truth):
        receiver = make()
        tracked = receiver.track(received)
        assert error(tracked.estimate, truth) < 0.05
        first = np.argmax(tracked.state == LockState.LOCKED)
        assert receiver.lock_time == pytest.approx(first * receiver.dt, abs=1.5 * receiver.dt)

    def test_every_column_has_an_entry_for_each_sample(self, make, received):
        receiver = make()
        for count in (0, 1, 700):
            tracked = receiver.track(received[:count])
            assert len(tracked) == 4
            assert columns(tracked).shape == (6, count)
            assert tracked.state.dtype == np.uint8

    def test_a_sample_changes_nothing_up_to_its_own_estimate(self, make, received):
        before = columns(make().track(received))
        came = np.flatnonzero(np.isfinite(received))
        for k in came[[0, len(came) // 50, len(came) // 2]]:
            changed = received.copy()
            changed[k:] += 0.1 * np.nanstd(received)
            after = columns(make().track(changed))
            np.testing.assert_array_equal(after[:, : k + 1], before[:, : k + 1])
            assert not np.array_equal(after[0], before[0])

    def test_the_size_of_blocks_changes_nothing(self, make, received):
        whole, pieces = make(), make()
        cuts = np.sort([*range(20), *np.random.default_rng(2).integers(len(received), size=200)])
        parts = [columns(pieces.track(block)) for block in np.split(received, cuts)]
        np.testing.assert_array_equal(np.hstack(parts), columns(whole.track(received)))
        assert pieces.status() == whole.status()

    def test_the_samples_are_neither_changed_nor_kept(self, make, received):
        first, second = np.split(received, 2)
        careful, reusing, block = make(), make(), first.copy()
        careful.feed(first.copy())
        reusing.feed(block)
        np.testing.assert_array_equal(block, first)
        block[:] = second
        assert_same(reusing.track(block), careful.track(second))

    @pytest.mark.parametrize(
        "duplicate",
        [Receiver.copy, copy.copy, copy.deepcopy, lambda rx: pickle.loads(pickle.dumps(rx))],
        ids=["method", "copy", "deepcopy", "pickle"],
    )
    def test_a_copy_goes_on_alike_and_by_itself(self, locked, received, duplicate):
        rest, status = received[locked.samples :], locked.status()
        twin = duplicate(locked)
        assert twin.status() == status
        ahead = twin.track(rest)
        assert_same(locked.track(rest), ahead)

    def test_a_forecast_is_what_lost_samples_give_and_changes_nothing(self, locked):
        assert_same(locked.forecast(300), locked.track(np.full(300, np.nan)))

    def test_infinity_is_a_lost_sample(self, locked):
        lost = locked.lost
        assert_same(locked.forecast(2), locked.track([np.inf, -np.inf]))
        assert locked.lost == lost + 2

    def test_the_lock_is_given_up_at_the_holdover_limit(self, locked):
        assert locked.holdover_samples > 0
        locked.feed(np.full(locked.holdover_samples, np.nan))
        assert locked.state is LockState.SEARCHING

    def test_status_counts_the_samples_and_crosses_the_wire(self, make, received):
        receiver = make()
        receiver.feed(received)
        status = receiver.status() | {"node": "n", "kind": "receiver", "t": 0.0}
        assert (status["samples"], status["lost"]) == (len(received), np.isnan(received).sum())
        assert status["state"] == receiver.state.name.lower()
        assert wire.decode_status(wire.encode_status(status)) == status

    def test_estimates_stay_finite_whatever_comes(self, locked, keywords):
        if keywords.get("plain"):
            pytest.skip("the paper's equations alone may blow up")
        random = np.random.default_rng(3)
        for block in (np.zeros(3000), 1e300 * random.choice([-1, 1], 3000), np.full(3000, np.nan)):
            assert np.isfinite(locked.feed(block)).all()
