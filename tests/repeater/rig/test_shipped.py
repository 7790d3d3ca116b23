import pytest

from repeater import load_scenario, simulate
from repeater.link.settings import LinkSettings
from repeater.rig.scenario import shipped_names
from sender.oscillator import OscillatorSettings


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped_names())
def test_a_shipped_scenario_meets_its_expectations_on_several_seeds(name):
    for seed in range(5):
        outcome = simulate(name, seed=seed)
        assert "availability" in [verdict.figure for verdict in outcome.expectations]
        assert outcome.passed, (seed, [str(verdict) for verdict in outcome.expectations])


@pytest.mark.parametrize("name", shipped_names())
def test_no_shipped_scenario_has_identical_arithmetic_at_both_ends(name):
    scenario = load_scenario(name)
    link = scenario.path[0][LinkSettings]
    assert link.uses("snr") or link.uses("noise") or scenario.sender[OscillatorSettings].mismatch
