import re

import numba
import numpy as np
import pytest

from chaoslink.dynamics.jit.compilation import OPTIONS
from repeater import Receiver, load_scenario, simulate
from repeater.lab.lanes import core
from repeater.lab.lanes.core import LaneRuns
from repeater.lab.lanes.suitability import suits_lanes
from repeater.lab.results import WHOLE_RUN
from sender.oscillator import Oscillator, OscillatorSettings


def plain(**settings):
    return load_scenario(None, {"plain": True, "duration": 200} | settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"gamma0": 10},
        {"gamma0": -1, "beta": 0.2, "nu": 0.5, "duration": 77.77},
        {"dt": 0.05, "mismatch": "c=1%"},
        {"dt": 1.0, "gamma0": 0.5, "beta": 0.001},
        {"state0": "1,2,0", "receiver.parameters": "a=0.21", "receiver.name": "far"},
        {"system": "lorenz", "gamma0": 8, "beta": 0.01},
    ],
    ids=str,
)
def test_a_lane_gives_the_figures_of_simulate(settings):
    scenario = plain(**settings)
    assert suits_lanes(scenario)
    runs = LaneRuns(scenario).run(range(12))
    assert np.isfinite(runs["error"]).any()
    for run in runs:
        alone = simulate(scenario, seed=int(run["seed"])).nodes[-1]
        assert run["locked"] == alone["locked"]
        np.testing.assert_equal(run["lock_time"], alone["lock_time"] or np.nan)
        if alone["error"] is None:
            assert run["error"] == np.inf
        else:
            assert run["error"] == pytest.approx(alone["error"], rel=1e-9)
            assert run["gamma"] == alone["gamma"]
        for name in WHOLE_RUN:
            expected = np.inf if alone[name] is None else alone[name]
            assert run[name] == pytest.approx(expected, rel=1e-9, abs=0), name


def test_a_lane_follows_the_receiver_sample_by_sample():
    run = LaneRuns(plain(duration=20)).trajectory(seed=3)
    true = Oscillator(OscillatorSettings(seed=3)).read(2000)
    assert run.true == pytest.approx(true, abs=1e-9)
    assert run.estimate == pytest.approx(Receiver(plain=True, seed=3).feed(true), abs=1e-9)


def test_a_result_does_not_depend_on_its_lane_or_its_neighbours():
    lanes = LaneRuns(plain(gamma0=10))
    together = lanes.run(range(45))
    assert 0 < together["locked"].mean() < 1
    assert lanes.run(range(44, -1, -1))[::-1].tobytes() == together.tobytes()
    assert np.concatenate([lanes.run([seed]) for seed in range(45)]).tobytes() == together.tobytes()


def test_a_long_run_is_the_same_in_strides(monkeypatch):
    lanes = LaneRuns(plain())
    whole = lanes.run(range(8))
    monkeypatch.setattr(core, "_STRIDE", 777)
    assert lanes.run(range(8)).tobytes() == whole.tobytes()


@pytest.mark.parametrize(
    "settings",
    [
        {"plain": False}, {"hops": 2}, {"loss": "1%"}, {"snr": "60dB"}, {"loss": "100=5%"},
        {"law": "kalman"}, {"law": "saturated,gradient"}, {"process_noise": "1%"}, {"gain": 2},
        {"receiver.system": "lorenz"}, {"changes": "100:gamma=2"},
    ],
    ids=str,
)  # fmt: skip
def test_all_that_lanes_do_not_model_goes_to_the_cores(settings):
    assert not suits_lanes(plain(**settings))


def test_a_link_whose_settings_are_all_off_is_clean():
    assert suits_lanes(plain(loss="0%", snr="off"))


@pytest.mark.slow
@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="the compiler is off")
def test_every_loop_over_lanes_is_vectorized(monkeypatch):
    compiled = []

    def bind_uncached(function, system, law):
        """numba shows no code for a function that it loaded from its cache."""

        @numba.njit(**OPTIONS)
        def advance(source, p, plans, memories, records, start, stop, judged, errors):
            function(system, law, source, p, plans, memories, records, start, stop, judged, errors)

        compiled.append(advance)
        return advance

    monkeypatch.setattr(core, "bind", bind_uncached)
    LaneRuns(plain(duration=1)).run([0])
    (code,) = compiled[0].inspect_llvm().values()
    loops = re.findall(r"^vector\.body\S*:.*?\n\n", code, re.MULTILINE | re.DOTALL)
    products = [len(re.findall(r"@llvm\.fmuladd\.v\d+f64", loop)) for loop in loops]
    runge_kutta, heun = 21, 9  # multiply-adds in a step of three states
    assert sum(count >= runge_kutta for count in products) >= 3  # x₁, x₂ and the probe
    assert max(products) >= runge_kutta + heun  # x₂ with ξ
    assert any(re.search(r"fdiv <\d+ x double>", loop) for loop in loops)  # the law
