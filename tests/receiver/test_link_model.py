"""How the default receiver uses the Kalman estimator to clean its input, on short runs."""

from dataclasses import replace

import numpy as np
import pytest

from chaoslink.stream.protocol.telemetry import LockState
from receiver.estimators.adaptive.link_model import LinkEstimate
from repeater import Receiver
from tests.receiver import faults, parts, trials
from tests.reference import signals

PERIOD, SEEDS = 61, 7  # samples of an oscillation


def runs(link, oscillations=200, **keywords):
    """For each seed the receiver, what it tracked, and the signal that was sent."""
    for seed, y in enumerate(signals("rossler", SEEDS, oscillations * PERIOD, parts.DT)):
        sent, received = faults.Case(link).signals(y, seed)
        receiver = Receiver(dt=parts.DT, seed=seed, **keywords)
        yield receiver, receiver.track(received), sent


def outcomes(link, oscillations=200, **keywords):
    """The mean over the seeds."""
    judged = [
        faults.judge(tracked, sent) for _, tracked, sent in runs(link, oscillations, **keywords)
    ]
    return faults.Outcome(*np.nanmean(judged, axis=0))


def test_it_stops_on_a_link_that_only_weakens_the_signal_and_the_gain_is_still_refined():
    for receiver, tracked, _ in runs(trials.attenuation(10), 400):
        assert receiver.estimator._link_model is None
        assert receiver.gain == pytest.approx(10**-0.5, rel=1e-3)
        assert tracked.gain[-1] != tracked.gain[-10 * PERIOD]


def test_it_takes_out_the_rounding_of_a_coarse_converter():
    assert outcomes(faults.quantization(0.5)).error < 0.015


def test_it_runs_long_enough_to_name_rare_spikes():
    def strike(y, _):
        return y + 10 * y.std() * (np.arange(len(y)) % (30 * PERIOD) == 25 * PERIOD)

    named = [[f.kind for f in receiver.findings] for receiver, _, _ in runs(strike, 300)]
    assert named.count(["spikes"]) > SEEDS / 2


def test_the_observer_locks_soon_after_the_model_has_found_an_inversion():
    first = [np.argmax(t.state == LockState.LOCKED) for _, t, _ in runs(faults.gain(-1))]
    assert 0 < np.median(first) < 40 * PERIOD


def test_an_echo_that_begins_under_lock_is_within_the_error_bar():
    assert outcomes(faults.during(faults.echo(0.3, PERIOD // 6), 0.3)).covered > 0.95


def test_it_goes_on_while_a_slightly_wrong_parameter_needs_process_noise():
    receivers = [receiver for receiver, _, _ in runs(trials.clean, 300, parameters={"c": 10.3})]
    assert sum(r.estimator._link_model is not None for r in receivers) > SEEDS / 2


def test_it_searches_long_enough_to_name_a_parameter_that_is_far_off():
    said = [r.diagnosis for r, _, _ in runs(trials.clean, 300, parameters={"c": 5.7})]
    assert sum("try --identify c" in " ".join(lines) for lines in said) > SEEDS / 2


def test_a_spike_does_not_drive_the_observer_even_before_the_model_runs():
    def strike(y, _):
        return y + 3 * y.std() * (np.arange(len(y)) == 50 * PERIOD)

    errors = [np.abs(t.estimate - y)[50 * PERIOD :].max() / y.std() for _, t, y in runs(strike, 52)]
    assert np.median(errors) < 0.02


@pytest.fixture
def inverted():
    """A receiver whose model of the link runs, and has found that the signal is inverted."""
    return next(runs(faults.gain(-1), 100))[0].estimator


def test_an_observer_that_a_fault_keeps_from_a_lock_restarts_where_the_model_is(inverted):
    state, model = inverted._states[0], inverted._link_model
    state.model.x[:3], state.guard.windows = 0, 10
    state.detector.state, state.detector.streak = LockState.SEARCHING, 0
    inverted._review_link(model)
    assert inverted.status().position == model.status().position


def test_an_evident_fault_is_corrected_even_while_sigma_is_too_wide_to_prove_it(inverted):
    model = inverted._link_model
    model.link, model._sigma = LinkEstimate(1.0), 100.0
    model.review(observer_locked=False)
    assert model.link.gain == pytest.approx(-1, rel=0.01)


def test_a_correction_is_held_for_a_while_when_it_no_longer_seems_needed(inverted):
    model, held = inverted._link_model, []
    found = replace(model.status(), gain=1.0001, offset=0.0, clock=0.0, findings=())
    for _ in range(10):
        model._choose_link(found, observer_locked=True)
        held.append(model.link.gain != 1)
    assert held[0] and not held[-1]


def test_a_model_that_fails_leaves_the_last_link_that_held_for_long(inverted):
    model = inverted._link_model
    model._steady = 0
    model._choose_link(replace(model.status(), gain=5.0), observer_locked=False)
    model.review, model._searching = lambda observer_locked: model.status(), 10_000
    model.believed = False
    inverted._review_link(model)
    assert inverted._link_model is None
    assert inverted.status().gain == pytest.approx(-1, rel=0.01)
