"""Each term of the Kalman estimator's sigma."""

from itertools import pairwise

import pytest

from receiver.estimators.kalman import error_bar
from receiver.estimators.kalman.hypothesis import STATE_NOISE
from receiver.supervision.lock import SEARCHING


def reported(kalman):
    """Sigma in amplitudes, and the gain, after a tick."""
    layout, bank, bar = kalman.layout, kalman.bank, kalman.state.bar
    error_bar.end_tick(layout, bank, kalman.state.misfit, bar, True)
    gain, offset, _ = error_bar.link(layout, bank, bar)
    estimate = error_bar.estimate(layout, kalman.leader, bar, gain, offset)
    return error_bar.sigma(layout, bank, bar, estimate) / kalman.amplitude, gain


def margin(kalman):
    return reported(kalman)[0] * kalman.amplitude / kalman.leader.output_variance**0.5


def test_on_a_healthy_link_sigma_is_little_more_than_the_filters_own(kalman):
    assert 1 < margin(kalman) < 1.1


def test_the_margin_grows_with_process_noise_with_the_error_and_as_the_lock_weakens(kalman):
    margins = [margin(kalman)]
    kalman.leader.noise[STATE_NOISE] = 1e-12
    margins.append(margin(kalman))
    kalman.state.bar.typical_error = 0.05
    margins.append(margin(kalman))
    kalman.bank.detector.unlock_score = 3
    margins.append(margin(kalman))
    assert all(after > 1.2 * before for before, after in pairwise(margins))


def test_it_covers_the_bias_of_a_misfit(kalman):
    kalman.state.misfit.bias = 0.2
    assert 0.1 < reported(kalman)[0] < 0.2


def test_it_covers_a_fault_that_passes_for_state_noise(kalman):
    kalman.leader.noise[STATE_NOISE] = 0.01**2
    assert reported(kalman)[0] == pytest.approx(0.03, rel=0.05)


def test_it_covers_the_step_at_a_change_of_leader_for_a_while(kalman):
    new = kalman.rival(output=kalman.leader.output + 0.5 * kalman.amplitude)
    error_bar.note_new_leader(kalman.layout, kalman.state.bar, kalman.leader, new)
    sigmas = [reported(kalman)[0] for _ in range(6 * kalman.window)]
    assert sigmas[0] > 0.4 and sigmas[-1] < 0.01


def test_it_covers_innovations_that_the_leader_did_not_expect(kalman):
    kalman.bank.mean_innovation = 0.5 * kalman.amplitude
    assert reported(kalman)[0] == pytest.approx(0.5, rel=0.01)


def test_with_no_lock_it_is_as_large_as_the_signal_and_it_is_never_nan(kalman):
    kalman.bank.detector.state = SEARCHING
    assert reported(kalman)[0] == 1
    kalman.leader.output_variance = float("nan")
    assert reported(kalman)[0] == 2


@pytest.mark.parametrize(("leaders", "believed"), [(0.9, 1.0), (0.3, 0.3), (-1.0, -1.0)])
def test_under_a_misfit_only_a_gain_that_it_cannot_explain_is_believed(kalman, leaders, believed):
    kalman.state.misfit.bias, kalman.state.misfit.test.failed = 0.1, True
    kalman.leader.x[kalman.layout.link] = leaders
    assert reported(kalman)[1] == pytest.approx(believed, abs=0.01)


def test_it_covers_the_correction_for_a_gain_that_is_not_believed(kalman):
    kalman.state.misfit.bias, kalman.state.misfit.test.failed = 0.1, True
    kalman.leader.x[kalman.layout.link] = 0.9
    kalman.leader.output, kalman.leader.predicted = 3 * kalman.amplitude, 2.7 * kalman.amplitude
    assert reported(kalman)[0] > 0.2


def test_it_covers_a_gain_that_a_likely_misfit_may_have_moved(kalman):
    kalman.state.misfit.bias, kalman.state.misfit.likely = 0.1, True
    kalman.leader.x[kalman.layout.link] = 0.75
    assert 0.15 < reported(kalman)[0] < 0.25
