import json
import math

import numpy as np
import pytest
from PIL import Image

from repeater import InputError, stability
from repeater.cli.app import execute
from repeater.cli.main import COMMANDS
from repeater.lab.stability.analysis import stable_ranges

DECAY = 'output = "x"\ncoupling = { x = 1 }\nstart = { x = 1 }\n[equations]\nx = "-x"\n'
CLASSIC = {"rho": 28, "beta": 8 / 3}
BRIEF = {"gamma": (0, 1), "points": 3}


@pytest.mark.slow
def test_rossler_is_stable_in_one_bounded_range(capsys, tmp_path):
    plot = tmp_path / "curve.png"
    assert execute(["stability", "--gamma", "0:10", "--json", "--out", str(plot)], COMMANDS) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["stable"] == [pytest.approx([0.24, 4.58], rel=0.05)]
    assert found["best"] == pytest.approx(1.7, rel=0.05)
    assert found["best_exponent"] == pytest.approx(-0.60, abs=0.02)
    assert found["lyapunov_time"] == pytest.approx(1 / 0.110, rel=0.05)
    assert not found["unbounded"]
    assert Image.open(plot).format == "PNG"


@pytest.mark.slow
def test_lorenz_has_a_second_range_without_an_end():
    found = stability("lorenz", gamma=(0, 100))
    assert np.ravel(found.stable) == pytest.approx([1.26, 6.64, 51, 100], rel=0.05)
    assert found.unbounded
    assert found.best == pytest.approx(3.0, rel=0.05)
    assert math.isnan(found.stable_margin[1][1])


def test_a_wide_search_does_not_stride_over_a_narrow_range():
    found = stability(gamma=(0, 1000), points=5, periods=800)
    assert np.ravel(found.stable) == pytest.approx([0.24, 4.58], rel=0.1)


def test_a_range_that_the_search_cuts_off_is_not_called_unbounded():
    found = stability(gamma=(1, 3), points=5, periods=400)
    assert (found.stable, found.unbounded) == ([(1, 3)], False)


def test_no_gamma_is_best_where_none_is_stable():
    found = stability(gamma=(7, 9), points=3, periods=400)
    assert (found.stable, found.best) == ([], None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "parameters", "published"),
    [("lorenz", CLASSIC, (0.9056, 0, -14.5723)), ("rossler", {"c": 5.7}, (0.0714, 0, -5.3943))],
)
def test_spectra_are_those_that_sprott_published(system, parameters, published):
    found = stability(system, parameters=parameters, **BRIEF)
    assert found.spectrum == pytest.approx(published, abs=0.01)


@pytest.mark.slow
def test_halving_the_step_leaves_the_spectrum_and_its_sum_as_they_are():
    coarse, fine = (
        stability("lorenz", parameters=CLASSIC, step=step, periods=2000, **BRIEF)
        for step in (0.008, 0.004)
    )
    assert coarse.spectrum == pytest.approx(fine.spectrum, abs=0.01)
    for found in (coarse, fine):
        assert found.spectrum.sum() == pytest.approx(-13.667, abs=0.001)


@pytest.mark.slow
def test_plain_decay_gives_minus_one_less_gamma(tmp_path, capsys):
    (path := tmp_path / "decay.toml").write_text(DECAY)
    found = stability(path, gamma=(-3, 2), periods=100)
    assert found.spectrum == pytest.approx([-1], abs=1e-4)
    assert found.exponent == pytest.approx(-1 - found.gamma, abs=1e-3)
    assert found.stable == [pytest.approx((-1, 2), abs=1e-3)]
    assert execute(["stability", "--system", str(path), "--periods", "100"], COMMANDS) == 0
    assert "not chaotic" in capsys.readouterr().out


@pytest.mark.slow
def test_another_output_and_coupling_can_be_asked_for(tmp_path):
    (path := tmp_path / "decay.toml").write_text(DECAY)
    found = stability(path, output="3*x", coupling="x=0.5", periods=100, **BRIEF)
    assert found.exponent == pytest.approx(-1 - 1.5 * found.gamma, abs=1e-3)


@pytest.mark.slow
def test_error_bars_are_as_wide_as_the_scatter_between_seeds():
    found = [stability(gamma=(1, 2), points=3, periods=200, seed=seed) for seed in range(12)]
    scatter = np.std([each.spectrum[0] for each in found], ddof=1)
    standard_error = np.mean([each.spectrum_margin[0] for each in found]) / 2.13
    assert 0.5 < scatter / standard_error < 2


def test_the_number_of_workers_changes_no_digit():
    one, two = (stability(periods=200, workers=count, **BRIEF) for count in (1, 2))
    assert np.array_equal(one.exponent, two.exponent)


def test_noise_about_zero_makes_neither_a_range_nor_a_gap():
    exponent = np.array([1, -0.01, 1, -1, 0.01, -1, 1])
    assert stable_ranges(np.arange(7.0), exponent, np.full(7, 0.1)) == [(2.5, 5.5)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gamma": "5"}, "from:to"),
        ({"gamma": "5:1"}, "smaller"),
        ({"gamma": "0:nan"}, "finite"),
        ({"gamma": "0:1e12"}, "too stiff"),
        ({"step": 1e-12}, "must be between"),
        ({"coupling": "w=1"}, "not a state"),
    ],
)
def test_bad_settings_name_their_remedy(settings, message):
    with pytest.raises(InputError, match=message):
        stability(**settings)


@pytest.mark.slow
def test_the_spectrum_of_a_driven_oscillator_sums_to_minus_its_damping():
    found = stability("duffing", periods=800, points=8)
    assert found.spectrum.sum() == pytest.approx(-0.3, rel=0.01)
    assert found.spectrum[0] > 0.05
    assert found.designed
    assert any(low < 1 < high for low, high in found.stable)
