"""When an estimator that learns from its stream trains, on what, and what it keeps.

The training itself is replaced by one that gives a known model at once.
"""

from dataclasses import replace

import numpy as np
import pytest

from chaoslink.stream.protocol.telemetry import LockState
from receiver.estimators.learned import retraining
from receiver.estimators.learned.loading import load_model
from receiver.estimators.learned.tracker import Tracker
from receiver.estimators.learned.training.gaps import GapTest
from receiver.estimators.learned.training.train import QUICK, Trained, train
from repeater import Receiver
from tests.receiver.learned.made_up import DT, FORMAT_1, PERIOD, lorenz, rossler

MODEL, Y = load_model(FORMAT_1), rossler(4000)


def trained(readings):
    """MODEL, as if it had come from these readings."""
    model = replace(MODEL, scales=replace(MODEL.scales, readings=np.isfinite(readings).sum()))
    y, random = model.scales.standardize(readings), np.random.default_rng(0)
    test = GapTest.with_bursts(y, len(y) // 2, PERIOD, 1, random)
    return Trained(model, test, np.inf, MODEL.predictors[1])


@pytest.fixture
def trainings(monkeypatch):
    """The readings and the previous model of each."""
    calls = []

    def train(readings, dt, budget, random, previous=None):
        calls.append((readings, previous))
        return trained(readings)

    monkeypatch.setattr(retraining, "train", train)
    return calls


@pytest.fixture
def receiver(trainings):
    return Receiver("learn", dt=DT)


def test_trainings_come_more_often_after_a_dozen_oscillations_and_start_from_the_last(
    receiver, trainings
):
    receiver.feed(Y[:1000])
    assert [len(readings) for readings, _ in trainings] == [64, 128, 256, 359, 503, 705, 987]
    assert [previous is not None for _, previous in trainings] == [False] + 6 * [True]


def test_a_new_model_is_in_lock_at_once(receiver):
    assert (receiver.track(Y[:1000]).state[64:] == LockState.LOCKED).all()


def test_a_gap_at_the_start_of_its_run_up_does_not_count_against_a_new_model():
    """That gap lasts one oscillation, so holding the last reading happens to bridge it."""
    period, random = 200, np.random.default_rng(0)
    y = np.sin(2 * np.pi * np.arange(12 * period) / period + np.pi / 2)
    y += 0.01 * random.standard_normal(len(y))
    tracker = Tracker(train(y, DT, QUICK._replace(test_samples=0), random).model)
    run_up = y[: 3 * period + 10].copy()
    run_up[1:period] = np.nan
    tracker.catch_up(run_up)
    ahead = tracker.run(np.full(period // 2, np.nan)).estimate
    assert np.abs(ahead - y[len(run_up) :][: period // 2]).mean() < 0.1


def test_a_new_model_keeps_some_of_the_correction_that_sigma_needed(receiver):
    """Its run-up has no gaps, but earlier ones ended far from the old model's estimates."""
    receiver.feed(Y[:987])
    misled = receiver.copy()
    receiver.feed(Y[987:1382])
    for start in range(987, 1107, 15):
        misled.feed(np.append(np.full(8, np.nan), Y[start : start + 15]))
    misled.feed(Y[1107:1382])
    assert receiver.status()["trainings"] == misled.status()["trainings"] == 8
    assert misled.forecast(5).sigma[-1] > 1.2 * receiver.forecast(5).sigma[-1]


def test_a_relays_uncertain_estimates_are_not_learned(receiver, trainings):
    declared = np.where((np.arange(600) >= 300) & (np.arange(600) < 310), Y.std(), 0.0)
    receiver.track_relayed(Y[:600], declared)
    assert np.flatnonzero(np.isnan(trainings[-1][0])).tolist() == list(range(300, 310))


def test_a_disturbance_is_not_learned(receiver, trainings):
    noise = Y.mean() + Y.std() * np.random.default_rng(0).standard_normal(5 * PERIOD)
    receiver.feed(np.concatenate((Y[:600], noise, Y[600:1500])))
    assert not np.isin(noise, trainings[-1][0]).any()


def test_a_few_readings_of_another_signal_get_no_model(receiver, trainings):
    receiver.feed(Y[:600])
    count = len(trainings)
    receiver.feed(lorenz(10 * PERIOD))
    assert (receiver.locked, len(trainings)) == (False, count)


@pytest.mark.parametrize(("heard", "kinds"), [(130, []), (600, ["changed"])])
def test_only_a_mature_model_can_say_that_the_signal_has_changed(receiver, heard, kinds):
    receiver.feed(np.append(Y[:heard], lorenz(5 * PERIOD)))
    assert [finding.kind for finding in receiver.findings] == kinds


@pytest.mark.parametrize(
    ("oscillations", "share", "replaced"), [(20, 0.5, True), (20, 0.9, False), (45, 0.9, True)]
)
def test_a_model_is_replaced_by_a_clearly_better_one_or_after_a_lasting_change(
    oscillations, share, replaced
):
    """The candidate's error in gaps is this share of the old model's."""
    candidate = trained(lorenz(oscillations * PERIOD))
    test, scales = candidate.test, MODEL.scales
    estimate = Receiver(FORMAT_1).feed(scales.mean + scales.deviation * test.received)
    old_error = test.gap_error(scales.standardize(estimate[test.scored]))
    candidate = candidate._replace(gap_error=share * old_error)
    assert retraining.should_replace(MODEL, candidate) == replaced
