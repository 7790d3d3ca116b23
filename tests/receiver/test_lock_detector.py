import numpy as np
import pytest

from chaoslink.dynamics.jit.records import allocate
from receiver.supervision import lock, probe
from receiver.supervision.lock import HOLDOVER, LOCKED, SEARCHING
from tests.receiver import parts
from tests.reference import Model


@pytest.fixture(scope="module")
def plan():
    return parts.plan()


def states(plan, windows, errors=None, detector=None):
    detector = parts.detector() if detector is None else detector
    errors = np.zeros(len(windows)) if errors is None else errors
    return [parts.judge(plan, detector, y, e) for y, e in zip(windows, errors, strict=True)]


def test_three_good_windows_in_a_row_win_a_lock(plan):
    detector, windows = parts.detector(), parts.windows(plan, 6)
    errors = [0, 0, 0.3 * plan.amplitude, 0, 0, 0]
    assert states(plan, windows, errors, detector) == [SEARCHING] * 5 + [LOCKED]
    assert detector.locked_at == windows.size


def test_white_noise_raises_the_residual_and_keeps_the_lock_but_a_steady_error_ends_it(plan):
    detector, windows = parts.detector(), parts.windows(plan, 12)
    noise = 0.15 * plan.amplitude * np.random.default_rng(1).standard_normal(windows.shape)
    assert states(plan, windows + noise, noise, detector)[-6:] == [LOCKED] * 6
    assert detector.residual == pytest.approx(0.15, rel=0.3)
    steady = np.full(3, 0.4 * plan.amplitude)
    assert states(plan, windows[:3], steady, detector) == [LOCKED, LOCKED, SEARCHING]


def test_a_constant_signal_never_locks_however_small_its_error(plan):
    assert LOCKED not in states(plan, np.full(parts.windows(plan, 6).shape, 3.0))


def test_a_sine_wave_beats_a_model_that_fits_it_only_roughly(plan):
    chaos = parts.windows(plan, 8)
    sine = 10 * np.sin(2 * np.pi * parts.DT * np.arange(chaos.size) / plan.period)
    rough = np.full(8, 0.1 * plan.amplitude)
    assert LOCKED not in states(plan, sine.reshape(chaos.shape), rough)
    assert states(plan, chaos, rough / 5)[-1] == LOCKED


def test_a_gap_leads_to_holdover_and_from_there_back_or_to_a_search(plan):
    windows = parts.windows(plan, 6)
    for gap, after in ((plan.holdover_after, LOCKED), (plan.holdover_limit, SEARCHING)):
        states(plan, windows[:4], detector=(detector := parts.detector()))
        assert parts.judge(plan, detector, np.full(plan.holdover_after - 1, np.nan)) == LOCKED
        assert parts.judge(plan, detector, [np.nan]) == HOLDOVER
        parts.judge(plan, detector, np.full(gap - plan.holdover_after, np.nan))
        assert parts.judge(plan, detector, windows[4]) == after
        assert detector.lost == gap


def test_a_lock_after_a_restart_is_counted_apart(plan):
    states(plan, windows := parts.windows(plan, 3), detector=(detector := parts.detector()))
    lock.restart(detector)
    assert detector.state == SEARCHING
    states(plan, windows, detector=detector)
    assert (detector.locks_by_law, detector.locks_after_restart) == (1, 1)


@pytest.mark.parametrize(("c", "least", "most"), [(10, 0, 1e-3), (5.7, 1, np.inf)])
def test_the_probe_misses_only_an_orbit_that_is_not_the_models(plan, c, least, most):
    times = 100 + plan.tick * parts.DT * np.arange(64)
    orbit, free = Model("rossler", c=c).orbit(np.ones(3), times).T, allocate(probe.Probe)[0]
    misses = [
        probe.advance(parts.CODE, plan, free, tuple(x), parts.ROSSLER.p, 1.0, 1.0) for x in orbit
    ]
    assert least <= np.sqrt(np.mean(misses)) < most
