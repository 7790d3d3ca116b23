"""The whole estimator on short runs, in which something changes after the lock."""

import numpy as np
import pytest

from chaoslink.stream.protocol.telemetry import LockState
from repeater import Receiver
from tests.receiver import faults, parts
from tests.reference import signals

PERIOD, SEEDS = 61, 7  # samples of an oscillation


def runs(link, oscillations=150, **keywords):
    """For each seed the receiver, what it tracked, and its errors in amplitudes."""
    for seed, y in enumerate(signals("rossler", SEEDS, oscillations * PERIOD, parts.DT)):
        sent, received = faults.Case(link).signals(y, seed)
        receiver = Receiver(dt=parts.DT, law="kalman", seed=seed, **keywords)
        tracked = receiver.track(received)
        yield receiver, tracked, np.abs(tracked.estimate - sent) / sent.std()


@pytest.mark.parametrize(
    ("link", "oscillations"),
    [(faults.gain(0.3), 30), (faults.offset(0.5), 2), (faults.gain(-1), 15)],
    ids=["a sudden fade", "a step of the offset", "an inversion"],
)
def test_the_signal_is_soon_found_again_after(link, oscillations):
    changed = runs(faults.during(link, 0.4))
    wrong = [np.sum(errors[60 * PERIOD :] > 0.05) / PERIOD for _, _, errors in changed]
    assert np.median(wrong) < oscillations


def test_a_quick_fade_does_not_end_the_lock():
    states = [tracked.state[75 * PERIOD :] for _, tracked, _ in runs(faults.fade(7 * PERIOD))]
    assert np.median(np.mean(np.equal(states, LockState.LOCKED), axis=1)) > 0.8


def test_a_fade_that_has_ended_is_soon_no_longer_reported():
    link = faults.during(faults.fade(30 * PERIOD), 0, 0.45)
    assert np.mean([not receiver.findings for receiver, _, _ in runs(link, 200)]) > 0.5


def test_the_trials_name_the_wrong_parameter():
    said = [r.diagnosis for r, _, _ in runs(faults.gain(1), 250, parameters={"c": 12})]
    assert said.count(["the model does not explain the signal: try --identify c"]) > SEEDS / 2
