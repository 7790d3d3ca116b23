"""Each rule of the default receiver's sigma, while its model of the link does not run."""

import pytest

from receiver.estimators.adaptive import error_bar
from receiver.supervision import lock
from tests.receiver import parts


class Locked:
    """Sizes are in amplitudes."""

    def __init__(self, healthy=True):
        self.plan, self.detector = parts.plan(), parts.detector()
        self.bar = parts.new(error_bar.ObserverErrorBar)
        self.detector.state, self.detector.streak = lock.LOCKED, 10
        error_bar.note_verdict(self.bar, healthy)

    def sigma(self, ticks=1, residual=0.0, probe_miss=0.0, jumped=False, alarmed=False):
        self.detector.window.smooth = residual * self.plan.amplitude
        self.detector.probe.miss = (probe_miss * self.plan.amplitude) ** 2
        for _ in range(ticks):
            error_bar.end_tick(self.plan, self.bar, self.detector, 1.0, jumped, alarmed)
        return self.bar.sigma / self.plan.amplitude


def test_the_coupling_lets_in_the_share_of_the_noise_that_it_corrects_in_a_sample():
    locked = Locked()
    locked.bar.noise = (0.1 * locked.plan.amplitude) ** 2
    assert locked.sigma() == pytest.approx(0.1 * parts.DT**0.5)


def test_a_burst_is_covered_from_its_first_tick():
    assert Locked().sigma(residual=0.05) > 0.05


def test_an_error_that_only_the_probe_shows_is_covered():
    assert Locked().sigma(50, probe_miss=0.1) == pytest.approx(0.05, rel=0.01)


def test_a_large_residual_counts_several_times_until_the_link_is_known_to_be_healthy():
    assert Locked(healthy=False).sigma(residual=0.05) > 4 * Locked().sigma(residual=0.05)
    assert Locked(healthy=False).sigma(residual=0.005) == Locked().sigma(residual=0.005)


def test_after_an_alarm_it_is_wide_until_the_link_is_known_to_be_healthy():
    assert Locked(healthy=False).sigma(alarmed=True) > 0.2
    assert Locked().sigma(alarmed=True) < 0.01


def test_after_a_sudden_change_nothing_is_known_for_five_good_windows():
    locked, sigmas = Locked(), []
    locked.sigma(residual=0.5, jumped=True)
    for _ in range(5):
        error_bar.end_window(locked.bar, locked.detector)
        sigmas.append(locked.sigma(50))
    assert min(sigmas[:4]) > 1 and sigmas[4] < 0.01


def test_in_a_gap_it_grows_faster_at_first_than_the_lyapunov_exponent_says():
    locked = Locked()
    before, samples = locked.sigma(residual=0.001), round(locked.plan.period / parts.DT)
    for _ in range(samples):
        error_bar.miss_sample(locked.plan, locked.bar)
    assert locked.bar.sigma / locked.plan.amplitude > 2 * before * locked.plan.gap_growth**samples
