"""Whichever way a sweep does a run, every figure is that of `simulate`, in every digit."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from repeater import load_scenario, simulate
from repeater.lab.lanes.signals import signals
from repeater.lab.results import RUN
from repeater.lab.runs import signal_cache
from repeater.lab.runs.direct import DirectRuns
from repeater.lab.runs.jobs import Job, perform
from repeater.lab.runs.signal_cache import Signals
from repeater.link.core import Link
from sender.oscillator import Oscillator, OscillatorSettings

TRACE = Path(__file__).parents[1] / "rig" / "trace.txt"
WORST = {"lock_time": np.nan, "gamma": np.nan, "wire_error": np.nan}  # and else infinity


def is_direct(scenario):
    kept = Signals.of(scenario)
    return bool(kept and DirectRuns.of(scenario, kept))


def assert_as_simulated(scenario, seeds):
    rows = perform(Job(scenario.text, None, seeds, False, 0.0)).rows
    for run, seed in zip(np.array(rows, RUN), seeds, strict=True):
        alone = simulate(scenario, seed=seed).nodes[-1]
        for name in set(RUN.names) - {"seed", "escaped"}:
            expected = WORST.get(name, np.inf) if alone[name] is None else alone[name]
            np.testing.assert_equal(run[name], expected, err_msg=f"{name} of seed {seed}")


@pytest.mark.parametrize(
    ("values", "direct"),
    [
        ({}, True),
        ({"loss": "30%", "snr": "30dB", "duration": 1400}, True),
        ({"loss": "20%", "snr": "25dB", "outage": "0:3,90:160,280:", "frame": 7}, True),
        ({"loss": "99.9%", "snr": "20dB"}, True),
        ({"loss": "100%"}, True),
        ({"law": "kalman", "snr": "30dB", "offset": 2, "spikes": "1%"}, True),
        ({"plain": True, "gamma0": 50, "snr": "40dB"}, True),  # it blows up
        ({"loss_trace": str(TRACE), "noise": 0.1, "noise_time": 0.3, "frame": 100}, True),
        ({"snr": "100=20dB,200=off", "mismatch": "c=1%", "link.seed": 77}, True),
        ({"snr": "30dB", "duration": 0.05}, True),
        ({"snr": "30dB", "loss": "10%", "hops": 2}, False),
        ({"snr": "30dB", "reorder": "5%", "duplicate": "5%"}, False),
        ({"snr": "30dB", "outage": "100:110", "gap_limit": 500}, False),
        ({"snr": "30dB", "changes": "9000:gamma=0"}, False),
        ({"snr": "30dB", "clock_skew": "0.1%"}, False),
    ],
    ids=str,
)
def test_a_run_has_the_figures_of_simulate(values, direct):
    scenario = load_scenario(None, {"duration": 300} | values)
    assert is_direct(scenario) == direct
    assert_as_simulated(scenario, range(3))


LINKS = {
    "loss": st.sampled_from(["5%", "60%", "93%", "0=90%,100~0%"]),
    "burst": st.sampled_from([2, 30, 200]),
    "background_loss": st.just("10%"),
    "outage": st.sampled_from(["0:50", "70:75", "60:140", "150:"]),
    "snr": st.sampled_from(["5dB", "30dB", "0=10dB,100~40dB"]),
    "noise": st.sampled_from([0.01, "50=0.5"]),
    "attenuation": st.sampled_from(["6dB", "90=20dB"]),
    "zeros": st.just("2%"),
    "clip": st.just(8),
    "frame": st.sampled_from([1, 3, 64, 5000]),
    "drift": st.just("c:100~2%"),
    "holdover": st.sampled_from([0, 5]),
}


@pytest.mark.slow
@settings(max_examples=150)
@given(st.fixed_dictionaries({}, optional=LINKS), st.integers(0, 20))
def test_so_has_any_mix_of_faults_whatever_earlier_runs_left_in_the_cache(values, seed):
    scenario = load_scenario(None, {"duration": 200.03} | values)
    assert is_direct(scenario)
    assert_as_simulated(scenario, range(seed, seed + 3))


@pytest.mark.parametrize(
    "system",
    [
        "rossler",
        *(pytest.param(s, marks=pytest.mark.slow) for s in ("chua", "pendulum", "duffing")),
    ],
)
def test_signals_made_together_are_those_made_alone(system):
    alone = [Oscillator(OscillatorSettings(system=system, seed=seed)) for seed in range(5)]
    together = signals(OscillatorSettings(system=system), alone[0].dt, 20_000, range(5))
    np.testing.assert_array_equal(together, [oscillator.read(20_000) for oscillator in alone])


def test_the_noise_that_a_sweep_supplies_is_numpys_far_into_the_tails():
    scenario = load_scenario(None, {"duration": 10_000, "snr": "30dB"})
    signals, supplied, alone = Signals.of(scenario), *(Link(scenario.links[0]) for _ in "ab")
    signals.supply_noise(supplied, scenario.seed)
    expected = alone.noise_stages[0].random.standard_normal(signals.count)
    assert np.abs(expected).max() > 4  # beyond 3.65, NumPy draws by another rule
    np.testing.assert_array_equal(supplied.noise_stages[0].normals(signals.count), expected)


def test_a_full_cache_forgets_and_changes_nothing(monkeypatch):
    monkeypatch.setattr(signal_cache, "_CAPACITY", 25_000)
    signal_cache.clear()
    assert_as_simulated(load_scenario(None, {"duration": 100, "snr": "30dB"}), range(8))
