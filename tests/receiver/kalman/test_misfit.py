"""The signs of a wrong model, and the bias that follows from them."""

import numpy as np
import pytest

from receiver.estimators.kalman import misfit
from receiver.estimators.kalman.hypothesis import CORRELATED_NOISE, GAIN_NOISE, STATE_NOISE
from receiver.supervision.lock import SEARCHING
from tests.receiver import parts


@pytest.fixture
def state():
    misfit.start(fresh := parts.new(misfit.Misfit))
    return fresh


def run(kalman, state, windows, failing=False, distortion=0.0):
    """The leader follows a sine wave. `distortion` times its square is added to the innovations."""
    random = np.random.default_rng(windows)
    for _ in range(windows):
        for h in np.sin(np.linspace(0, 2 * np.pi, kalman.window, endpoint=False)):
            kalman.leader.output = 2**0.5 * kalman.amplitude * h
            misfit.end_tick(kalman.layout, kalman.bank, state, True)
            misfit.note(state, random.standard_normal() + distortion * (h * h - 0.5))
        kalman.bank.exact_failed = failing
        misfit.end_window(kalman.bank, state)


@pytest.mark.parametrize("distortion", [0, 3])
def test_innovations_that_depend_on_the_orbit_make_a_misfit_evident(kalman, state, distortion):
    kalman.leader.noise[STATE_NOISE] = 1e-4
    run(kalman, state, 30, distortion=distortion)
    assert misfit.is_evident(state) == bool(distortion)
    assert state.bias == pytest.approx(0.3 * bool(distortion), rel=0.01)


def test_one_disturbance_is_no_sign_but_failures_that_go_on_are(kalman, state):
    kalman.leader.noise[STATE_NOISE], seen = 1e-4, []
    for windows in 2, 2, 3, 26:
        run(kalman, state, windows, failing=True)
        seen.append((state.possible, state.likely, misfit.is_evident(state)))
    assert seen == [(0, 0, 0), (1, 0, 0), (1, 1, 0), (1, 1, 1)]


def test_a_search_makes_a_misfit_possible(kalman, state):
    kalman.bank.detector.state, kalman.leader.noise[STATE_NOISE] = SEARCHING, 1e-4
    run(kalman, state, 2)
    assert state.bias > 0.1


@pytest.mark.parametrize(("searching_windows", "likely"), [(5, False), (20, True)])
def test_only_the_failures_of_a_long_search_make_it_likely(
    kalman, state, searching_windows, likely
):
    kalman.bank.detector.state, kalman.bank.searching_windows = SEARCHING, searching_windows
    run(kalman, state, 8, failing=True)
    assert state.likely == likely


def test_a_fade_causes_no_bias(kalman, state):
    kalman.leader.noise[GAIN_NOISE] = 1e-3
    run(kalman, state, 7, failing=True)
    assert state.bias == 0


def test_the_bias_outlasts_a_quiet_stretch_and_ends_once_the_model_proves_exact(kalman, state):
    kalman.leader.noise[STATE_NOISE] = 1e-4
    run(kalman, state, 10, failing=True)
    kalman.leader.noise[STATE_NOISE] = 0
    run(kalman, state, 5)
    assert state.bias > 0.2
    run(kalman, state, 4)
    assert (state.bias, state.possible) == (0, False)


def test_correlated_noise_that_has_long_passed_the_test_is_real_until_failures_go_on(kalman, state):
    kalman.leader.noise[CORRELATED_NOISE] = 1e-2
    run(kalman, state, 60)
    run(kalman, state, 4, failing=True)
    assert state.possible and state.bias == 0
    run(kalman, state, 6, failing=True)
    assert state.bias > 0.5
