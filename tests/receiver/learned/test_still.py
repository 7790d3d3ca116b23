"""Signals that hold still, step, freeze or creep: no fill and no lock may be falsely sure."""

from pathlib import Path

import numpy as np
import pytest

from chaoslink.dynamics.jit.records import allocate
from chaoslink.stream.protocol.telemetry import LockState
from receiver.estimators.learned import baseline, error_bar
from repeater import Receiver, learn
from tests.receiver.learned import still
from tests.receiver.learned.made_up import FORMAT_1, PERIOD, rossler
from tests.sample_frames import DT

CASES = Path(__file__).parents[4] / "shared" / "cases"
MOST_FAR_OFF = 0.02  # the share of fills that may miss by over 10 sigma


def saved(samples, folder):
    found = learn(samples, dt=DT)
    found.save(folder / "sensor.npz")
    return found, folder / "sensor.npz"


@pytest.mark.slow
@pytest.mark.parametrize(
    "signal", ["rare steps", "steps in noise", "creeping sine", "drift", "frozen sine"]
)
def test_fills_are_not_falsely_sure_nor_much_worse_than_the_last_value(signal):
    runs = []
    for seed, lose in enumerate(still.LOSSES.values()):
        random = np.random.default_rng(seed)
        y = still.SIGNALS[signal](2000, random)
        runs.append(still.fills("learn", y, lose(y, random)))
    fills = still.Fills.join(runs)
    assert fills.filled > 0.99
    assert fills.beyond(10) < MOST_FAR_OFF
    assert fills.mean(fills.error) < 1.2 * fills.mean(fills.held)


@pytest.mark.slow
@pytest.mark.skipif(not CASES.exists(), reason="needs the reference cases")
@pytest.mark.parametrize("name", ["steps.csv", "slow-adc.csv"])
def test_reported_streams_are_filled_with_the_level_on_both_sides_of_a_gap(name):
    numbers, values = np.loadtxt(CASES / name, delimiter=",", unpack=True)
    y = np.interp(np.arange(numbers[-1] + 1), numbers, values)
    heard = np.where(np.isin(np.arange(len(y)), numbers), y, np.nan)
    fills = still.fills("learn", y, heard)
    assert fills.filled > 0.99
    assert fills.beyond(10) < MOST_FAR_OFF
    assert np.nanmin(fills.sigma) > 1e-4


def test_repeated_readings_at_a_new_level_are_followed():
    receiver, y = Receiver(FORMAT_1), rossler(1000)
    level = y.mean() + 8 * y.std()
    receiver.feed(np.append(y, np.full(10, level)))
    ahead = receiver.forecast(5)
    assert np.abs(ahead.estimate - level).max() < 0.01 * y.std()
    assert ahead.sigma.min() > 0.01 * y.std()


@pytest.mark.parametrize("at", range(1000, 1000 + PERIOD, 3))
def test_a_signal_that_freezes_loses_the_lock_within_an_oscillation(at):
    receiver, y = Receiver(FORMAT_1), rossler(2000)
    receiver.feed(y[:at])
    assert receiver.locked
    frozen = receiver.track(np.full(30 * PERIOD, y[at - 1]))
    assert (frozen.state[PERIOD:] == LockState.SEARCHING).all()
    receiver.feed(y[at:])
    assert receiver.locked


@pytest.mark.slow
@pytest.mark.parametrize(("period", "noise"), [(12, 0.01), (50, 0), (200, 0.01)])
def test_so_does_a_sine_wave_at_any_phase(period, noise, tmp_path):
    random = np.random.default_rng(period)
    y = still.wave(42 * period, random, period) + noise * random.standard_normal(42 * period)
    path, misses = saved(y[: 40 * period], tmp_path)[1], []
    for at in range(40 * period, 41 * period, period // 6):
        receiver = Receiver(path)
        receiver.feed(y[:at])
        assert receiver.locked
        heard = still.LOSSES["single samples"](np.full(25 * period, y[at - 1]), random)
        frozen = receiver.track(heard)
        assert (frozen.state[period:] == LockState.SEARCHING).all()
        misses.extend((np.abs(frozen.estimate - y[at - 1]) / frozen.sigma)[np.isnan(heard)])
    assert np.mean(np.less(misses, 10)) > 1 - MOST_FAR_OFF


@pytest.mark.slow
def test_a_model_that_cannot_predict_never_locks_and_says_so(tmp_path):
    y = np.random.default_rng(0).standard_normal(1200)
    found, path = saved(y, tmp_path)
    receiver = Receiver(path)
    assert found.verdict == "cannot be predicted"
    assert (receiver.track(y).state == LockState.SEARCHING).all()
    assert [finding.kind for finding in receiver.findings] == ["unpredictable"]


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.13, 0.2])
def test_rounding_errors_in_an_exact_sine_wave_are_no_finding(step):
    receiver, y = Receiver("learn", dt=DT), np.sin(step * np.arange(6000))
    receiver.feed(y[:500])
    for block in y[500:].reshape(-1, 10):
        receiver.feed(block)
        assert receiver.locked and not receiver.findings


def test_the_floor_of_sigma_is_the_deviation_of_a_compound_poisson_process():
    """Jumps of size a at a rate of r a sample add a variance of r·a²·n in n samples."""
    seen, random = allocate(error_bar.JumpSums)[0], np.random.default_rng(0)
    for jumped in random.random(40_000) < 0.01:
        error_bar.note_jump(seen, 3.0 if jumped else 0.001, 0.001, 1, 1e-5)
    assert error_bar.jump_deviation(seen, 4) == pytest.approx(np.sqrt(0.01 * 3**2 * 4), rel=0.1)
    assert error_bar.jump_deviation(seen, 10_000) == pytest.approx(3 / error_bar.COVERED_SIGMAS)


def test_a_model_with_a_long_lead_loses_it_to_holding_after_two_wide_misses_in_a_row():
    errors = allocate(baseline.RecentErrors)[0]

    def holding_leads_after(by_model, by_holding, samples=1):
        baseline.note(errors, by_model, by_holding, 0.01, samples, 0.001)
        return baseline.holding_is_better(errors)

    assert not holding_leads_after(0.01, 1.0, samples=1000)
    assert not holding_leads_after(1.0, 0.0)
    assert holding_leads_after(1.0, 0.0)
