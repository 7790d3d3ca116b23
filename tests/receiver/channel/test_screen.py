"""What the screen makes of samples, with no model: limits, steps, zeros, and the white noise."""

import numpy as np
import pytest

from receiver.channel import screen
from tests.receiver import parts

PATIENCE = 200


def wave(noise=0.01):
    """Twenty oscillations of 200 samples."""
    random = np.random.default_rng(1)
    return np.sin(np.arange(4000) / 32) + noise * random.standard_normal(4000)


def screened(samples):
    screen.start(state := parts.new(screen.Screen), PATIENCE)
    state.centre = 0.0
    return state, np.array([screen.examine(state, y) for y in samples])


@pytest.mark.slow
def test_a_live_signal_is_all_readings():
    state, verdicts = screened(wave())
    assert (verdicts == screen.READING).all()
    assert state.step == 0


@pytest.mark.slow
def test_the_white_noise_is_measured_in_spite_of_spikes_and_loss():
    y = wave(noise=0.05)
    y[::97] += 10
    y[::7] = np.nan
    assert screened(y)[0].noise.value ** 0.5 == pytest.approx(0.05, rel=0.15)


@pytest.mark.slow
def test_each_limit_is_known_from_its_first_visit_on():
    y = wave()
    _, verdicts = screened(np.clip(y, -0.5, 0.8))
    np.testing.assert_array_equal((verdicts == screen.ABOVE)[300:], (y >= 0.8)[300:])
    np.testing.assert_array_equal((verdicts == screen.BELOW)[300:], (y <= -0.5)[300:])


@pytest.mark.slow
def test_a_limit_is_forgotten_once_the_signal_passes_it():
    y = wave()
    state, _ = screened(np.append(np.minimum(y[:2000], 0.8), y[2000:]))
    assert np.isnan(state.top.value)


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.01, 0.125, 0.3])
def test_a_converters_step_is_found(step):
    state, _ = screened(np.round(np.round(wave() / step) * step, 6))
    assert state.step == pytest.approx(step, rel=1e-3)


@pytest.mark.slow
def test_a_run_of_zeros_is_a_dropout_but_a_converters_zero_is_a_reading():
    y = wave()
    y[1050:1060] = 0
    assert np.flatnonzero(screened(y)[1] == screen.ZERO).tolist() == list(range(1050, 1060))
    assert not (screened(np.round(10 * wave()))[1][500:] == screen.ZERO).any()


@pytest.mark.slow
def test_a_value_that_stands_still_for_long_is_a_stuck_sensor():
    _, verdicts = screened(np.append(wave(), np.full(2 * PATIENCE, 0.3)))
    assert (verdicts[-PATIENCE + 2 :] == screen.STUCK).all()


def test_what_is_no_reading_is_lost_or_absurd():
    _, verdicts = screened([np.nan, np.inf, 1e300])
    assert verdicts.tolist() == [screen.LOST, screen.LOST, screen.TOO_LARGE]
