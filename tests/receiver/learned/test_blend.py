"""The estimate and its sigma, each rule on the input that it is for. The model is of `rossler`."""

from dataclasses import replace

import numpy as np
import pytest

from chaoslink.stream.protocol.telemetry import LockState
from receiver.estimators.learned.loading import load_model
from receiver.estimators.learned.tracker import Tracker
from repeater import Receiver
from tests.receiver.learned.bursts import with_bursts
from tests.receiver.learned.made_up import FORMAT_1, PERIOD, rossler

Y = rossler(4000)
MEAN, SPREAD = Y.mean(), Y.std()
NEAR_FLOOR = 0.09 * np.diff(Y).std()  # sigma's floor is a tenth of the learned stretch's RMS step


@pytest.fixture
def receiver():
    """In lock, and about to get Y[1000]."""
    receiver = Receiver(FORMAT_1)
    receiver.feed(with_bursts(Y[:990], PERIOD, 0))
    receiver.feed(Y[990:1000])
    return receiver


def in_gaps(receiver, y):
    """The errors and sigmas in bursts of loss, in standard deviations of the learned signal."""
    heard = with_bursts(y, PERIOD, 1)
    tracked, lost = receiver.track(heard), np.isnan(heard)
    return np.abs(tracked.estimate - y)[lost] / SPREAD, tracked.sigma[lost] / SPREAD


def sigma_after_standing_still(count):
    """With sigma calibrated to next to nothing, as it is for a signal that holds still."""
    model = load_model(FORMAT_1)
    calibration = replace(model.calibration, sigma=1e-9 * model.calibration.sigma, spike=1.0)
    return Tracker(replace(model, calibration=calibration)).run(np.full(count, MEAN)).sigma[-1]


def scaled(gain, y):
    return MEAN + gain * (y - MEAN)


def test_a_signal_that_freezes_is_soon_held_with_room_for_it_to_move_again(receiver):
    receiver.feed(np.full(PERIOD // 2, Y[999]))
    ahead = receiver.forecast(PERIOD // 2)
    assert np.abs(ahead.estimate - Y[999]).max() < 1e-9
    assert ahead.sigma.mean() > 0.5 * SPREAD


def test_the_model_is_in_use_again_soon_after_a_frozen_signal_moves(receiver):
    receiver.feed(np.append(np.full(600, Y[999]), Y[:PERIOD]))
    assert in_gaps(receiver, Y[PERIOD : 5 * PERIOD])[0].mean() < 0.1


def test_errors_on_another_signal_are_forgotten_when_the_lock_is_back(receiver):
    receiver.feed(MEAN + 100 * SPREAD + np.zeros(300))
    regained = np.argmax(receiver.copy().track(Y).state == LockState.LOCKED)
    receiver.feed(Y[:regained])
    assert np.abs(receiver.forecast(5).estimate - Y[regained:][:5]).mean() < 0.2 * SPREAD


def test_one_long_gap_that_ends_on_the_held_value_does_not_count_against_the_model(receiver):
    receiver.feed(np.full(5000, np.nan))
    end = 2000 + np.argmin(np.abs(Y[2000:3000] - Y[999]))
    receiver.feed(Y[end : end + 2 * PERIOD])
    assert in_gaps(receiver, Y[end + 2 * PERIOD :][:300])[0].mean() < 0.1


def test_the_filters_converge_within_an_oscillation_of_an_outage(receiver):
    errors = []
    for start in range(1200, 4000, 200):
        receiver.feed(np.append(np.full(200 - PERIOD, np.nan), Y[start : start + PERIOD]))
        errors.append(receiver.forecast(10).estimate - Y[start + PERIOD :][:10])
    assert np.abs(errors).mean() < 0.06 * SPREAD


def test_sigma_grows_with_the_filters_errors(receiver):
    errors, sigma = in_gaps(receiver, Y[1000:2000] + 0.1 * SPREAD)
    assert np.mean(errors > 2 * sigma) < 0.15


def test_sigma_in_gaps_is_corrected_by_how_they_end(receiver):
    errors, sigma = in_gaps(receiver, scaled(2, Y[1000:3000]))
    assert np.mean(errors > 2 * sigma) < 0.15


def test_sigma_allows_for_steps_to_come(receiver):
    levels = MEAN + SPREAD * np.random.default_rng(0).standard_normal(1000).repeat(100)
    errors, sigma = in_gaps(receiver, levels)
    assert np.mean(errors > 10 * sigma) < 0.01


def test_sigma_allows_for_a_rejected_reading_to_be_a_new_level(receiver):
    receiver.feed(np.append(np.full(3000, Y[999]), Y[999] + 2 * SPREAD))
    assert receiver.forecast(1).sigma[0] > 0.9 * SPREAD


def test_sigma_allows_for_a_jump_before_any_was_seen():
    """One of a standard deviation in 16 samples."""
    assert sigma_after_standing_still(16) == pytest.approx(SPREAD / 4, rel=0.2)


def test_sigma_does_not_vanish_on_a_signal_that_never_moves():
    assert sigma_after_standing_still(10_000) > NEAR_FLOOR


def test_a_model_that_predicts_well_is_not_held_to_the_floor_of_sigma(receiver):
    assert np.median(receiver.track(Y[1000:1500]).sigma) < NEAR_FLOOR


def test_sigma_is_at_most_the_range_of_the_signal(receiver):
    receiver.feed(with_bursts(np.random.default_rng(0).permutation(Y), PERIOD, 0))
    assert receiver.forecast(1000).sigma.max() < 1.2 * np.ptp(Y)


@pytest.mark.parametrize(("declared", "most"), [(0.05, 0.025), (1.0, 0.035)])
def test_a_relays_estimates_count_for_as_much_as_their_sigma_says(receiver, declared, most):
    y = Y[1000:3000]
    sigma = declared * SPREAD * np.isnan(with_bursts(y, PERIOD, 0))
    errors = sigma * np.random.default_rng(0).standard_normal(400).repeat(5)
    tracked = receiver.track_relayed(y + errors, sigma)
    assert np.abs(tracked.estimate - y).mean() < most * SPREAD
