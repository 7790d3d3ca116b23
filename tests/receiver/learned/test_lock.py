"""The lock detector alone, on made-up innovations. In training their size was 1."""

from itertools import cycle, islice

import numpy as np
import pytest

from chaoslink.dynamics.jit.records import allocate
from receiver.estimators.learned import lock
from receiver.estimators.learned.model import LAST_VALUE, LINEAR

BEST = 2
UNCORRELATED = (1, 1, -1, -1)  # signs
CHANGES = {
    "linear_fast_error": {"linear": 8, "error": 2.3, "count": 8},
    "slow_error": {"error": 2.3, "step": 1.5},
    "fast_error": {"error": 8, "count": 8},
    "error_per_step": {"error": 1.7, "step": 0.5},
    "larger_steps": {"step": 2.5},
    "smaller_steps": {"error": 0.1, "step": 0.1},
    "correlation": {"error": 1.7, "signs": (1,)},
}


class Bench:
    def __init__(self, without=None):
        plan = self.plan = allocate(lock.LockPlan)[0]
        plan.innovation[:], plan.slow_rate[:], plan.fast_rate[:] = 1, 1 / 60, 1 / 6
        plan.best, plan.stuck_after, plan.holdover_after, plan.predictable = BEST, 10, 10, True
        plan.limits[:] = lock.MARGINS._replace(**({without: np.inf} if without else {}))
        self.detector = allocate(lock.ChangeDetector)[0]

    def locked_after(
        self, error=1, step=1, linear=1, count=300, signs=UNCORRELATED, noisy=False, repeats=0
    ):
        for sign in islice(cycle(signs), count):
            lock.note_innovation(self.plan, self.detector, LAST_VALUE, step)
            lock.note_innovation(self.plan, self.detector, LINEAR, linear)
            lock.note_innovation(self.plan, self.detector, BEST, sign * error)
            lock.update_state(self.plan, self.detector, noisy, repeats)
        return self.detector.state == lock.LOCKED


@pytest.mark.parametrize("symptom", lock.ChangeSymptoms._fields)
def test_each_symptom_shows_a_change_that_no_other_does(symptom):
    assert not Bench().locked_after(**CHANGES[symptom])
    assert Bench(without=symptom).locked_after(**CHANGES[symptom])


def test_the_pattern_of_errors_is_ignored_while_they_are_small():
    assert Bench().locked_after(signs=(1,))
    assert Bench().locked_after(step=0.3)


def test_a_linear_filter_that_fails_alone_is_no_change_but_is_noted_for_the_model_file():
    bench = Bench()
    assert bench.locked_after(linear=1000)
    highest = lock.ChangeSymptoms(*bench.detector.highest)
    assert highest.linear_fast_error == pytest.approx(np.log(1000), abs=0.01)


def test_repeated_readings_or_much_noise_end_the_lock_at_once():
    assert Bench().locked_after(count=1, repeats=9)
    assert not Bench().locked_after(count=1, repeats=10)
    assert not Bench().locked_after(count=1, noisy=True)


def test_a_lock_is_easier_to_keep_than_to_regain():
    bench = Bench()
    assert bench.locked_after(step=1.8)
    assert not bench.locked_after(step=2.5)
    assert not bench.locked_after(step=1.8)
    assert bench.locked_after(step=1)


def test_a_filter_that_suddenly_fails_is_expected_to_fail_again():
    bench = Bench()
    bench.locked_after(error=1000, count=5)
    assert bench.detector.error_ratio[BEST] > 10
    assert bench.detector.error_ratio[LAST_VALUE] == pytest.approx(1, abs=0.05)


def test_rounding_errors_are_no_change_even_if_training_had_smaller_ones():
    bench = Bench()
    bench.plan.innovation[BEST] = 1e-9
    assert bench.locked_after(error=1e-6)
