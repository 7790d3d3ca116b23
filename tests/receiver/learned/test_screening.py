"""The screening of readings alone. The learned signal ran from -2 to 2, with errors of 0.01."""

import numpy as np
import pytest

from chaoslink.dynamics.jit.records import allocate
from receiver.estimators.learned import screening


class Bench:
    def __init__(self):
        plan = self.plan = allocate(screening.ScreeningPlan)[0]
        plan.low, plan.high, plan.least_sigma, plan.range_rate = -2, 2, 0.01, 0.01
        self.screen = allocate(screening.ScreeningState)[0]
        screening.start(plan, self.screen)

    def accepts(self, y, estimate=0.0, sigma=0.01):
        error = screening.smaller_error(self.screen, y, estimate)
        return screening.accept(self.plan, self.screen, y, error, sigma, False) == y


def test_a_spike_is_rejected_even_as_the_first_reading():
    assert not Bench().accepts(100.0)


def test_an_error_that_was_usual_in_training_is_no_spike_however_small_sigma_is():
    bench = Bench()
    for y in 1e-5 * np.random.default_rng(0).standard_normal(50):
        assert bench.accepts(y, sigma=1e-5)
    assert bench.accepts(0.03, sigma=1e-5)


def test_no_more_than_two_readings_in_a_row_are_rejected():
    bench = Bench()
    assert [bench.accepts(y) for y in (1.0, 2.0, 3.0)] == [False, False, True]


def test_a_repeated_reading_is_no_spike_however_far_the_model_has_moved_on():
    assert Bench().accepts(0.0, estimate=1.0)


def test_a_rejected_reading_is_held_as_a_new_level_unless_there_have_been_spikes():
    bench = Bench()
    assert [bench.accepts(y) for y in (0.0, 1.0)] == [True, False]
    assert screening.held_value(bench.screen) == 1
    assert [bench.accepts(y) for y in (0.0, 0.0, 0.0, 1.0)] == [True, True, True, False]
    assert screening.held_value(bench.screen) == 0


def test_the_range_widens_at_once_and_slowly_returns():
    bench = Bench()
    assert bench.accepts(5.0, estimate=5.0)
    assert bench.screen.high == 5
    for _ in range(100):
        bench.accepts(0.0)
    assert bench.screen.high == pytest.approx(2 + 3 / np.e, rel=0.01)


def test_white_noise_on_a_smooth_signal_is_measured():
    bench, found = Bench(), []
    for y in np.sin(np.arange(1500) / 10) + 0.1 * np.random.default_rng(0).standard_normal(1500):
        bench.accepts(y, sigma=1.0)
        found.append(bench.screen.noise)
    assert np.mean(found[300:]) == pytest.approx(0.1**2, rel=0.2)
