"""When the default receiver raises the alarm that starts its model of the link."""

import numpy as np
import pytest

from receiver.estimators.adaptive import fault_detection, jumps, stall
from receiver.supervision import lock
from tests.receiver import parts


class Watch:
    def __init__(self, **settings):
        self.plan, self.detector = parts.plan(**settings), parts.detector()
        self.faults, self.jumps = parts.new(fault_detection.FaultDetector), parts.new(jumps.Jumps)
        jumps.start(self.jumps)
        self.random = np.random.default_rng(1)

    def alarm_after(self, count, error=0.0, noise=0.01, signal=lambda y: y, declared=0.0):
        """The first of so many windows to raise it. Sizes are in amplitudes, and `error` may be a
        function of the signal."""
        plan, faults, detector = self.plan, self.faults, self.detector
        for number, y in enumerate(signal(parts.windows(plan, count)), start=1):
            e = error(y) if callable(error) else error * plan.amplitude
            e = e + noise * plan.amplitude * self.random.standard_normal(len(y))
            for value in e:
                jumps.is_jump(self.jumps, value, 0, 0.0)
            parts.judge(plan, detector, y, e)
            fault_detection.note_declared(faults, declared * plan.amplitude)
            fault_detection.note_tick(faults, y @ e * callable(error), y @ y)
            jumps.end_window(plan, self.jumps, detector.window)
            if detector.state == lock.SEARCHING:
                fault_detection.review_search(plan, faults, detector, self.jumps.noise, 1.0, 1.0)
            else:
                fault_detection.review_lock(plan, faults, detector, self.jumps, 0.0)
            fault_detection.next_window(faults)
            if faults.alarm:
                return number
        return None


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.01, 0.1])
def test_white_noise_raises_no_alarm(noise):
    assert Watch().alarm_after(100, noise=noise) is None


def test_a_steady_error_below_the_noise_does_unless_a_relay_has_declared_it():
    assert Watch().alarm_after(20, error=0.008) < 15
    assert Watch().alarm_after(20, error=0.008, declared=0.01) is None


def test_an_error_that_was_found_harmless_must_grow_to_raise_it_again():
    watch = Watch()
    watch.alarm_after(20, error=0.02)
    fault_detection.clear(watch.faults, healthy=True)
    assert watch.alarm_after(20, error=0.02) is None
    assert watch.alarm_after(20, error=0.06)


def test_spikes_are_skipped_and_raise_it_but_a_true_step_passes():
    watch = Watch()
    assert watch.alarm_after(6) is None
    errors = (0, 5, 0, 0, 5, 5, 5)
    assert [jumps.is_jump(watch.jumps, e, 0, 0.0) for e in errors] == [0, 1, 1, 0, 1, 0, 0]
    assert watch.alarm_after(1) == 1


def test_spikes_so_frequent_that_none_stands_out_count_too():
    watch = Watch()
    watch.alarm_after(4, error=lambda y: 0.3 * watch.plan.amplitude * (np.arange(len(y)) % 15 == 7))
    assert jumps.are_frequent(watch.jumps)


def test_a_failing_search_raises_it_sooner_if_the_level_or_the_gain_is_wrong():
    usual = Watch().alarm_after(40, error=1)
    assert Watch().alarm_after(40, error=1, signal=lambda y: 0.001 * y) < usual / 2
    assert Watch().alarm_after(40, error=lambda y: 0.5 * y) == 5 < usual
    assert Watch(gain=1).alarm_after(40, error=lambda y: 0.5 * y) >= usual


@pytest.mark.parametrize(("good_windows", "raised"), [(4, True), (8, False)])
def test_a_brief_lock_does_not_end_a_failing_search(good_windows, raised):
    watch = Watch()
    assert watch.alarm_after(7, error=1) is None
    assert watch.alarm_after(good_windows) is None
    assert bool(watch.alarm_after(6, error=1)) == raised


def test_strong_noise_is_measured_with_no_lock_and_excuses_a_failing_search():
    watch = Watch()
    assert watch.alarm_after(40, error=0.5, noise=0.6) is None
    assert watch.jumps.noise**0.5 == pytest.approx(0.6 * watch.plan.amplitude, rel=0.2)
    assert stall.slowdowns(watch.plan, 1.0, watch.jumps.noise)[1] > 2


def test_a_signal_that_stands_still_raises_it_only_once():
    watch = Watch()
    assert watch.alarm_after(20, error=1, signal=np.ones_like)
    fault_detection.clear(watch.faults, healthy=False)
    assert watch.alarm_after(20, error=1, signal=np.ones_like) is None
