import json
import warnings

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.signal import lfilter

from chaoslink.dynamics.system import load_system
from chaoslink.errors import InputError
from repeater import Receiver, fit, read_recording
from repeater.cli.app import execute
from repeater.cli.main import COMMANDS
from repeater.modelling.fit.linear import LinearPredictor
from tests.needs import shared_file
from tests.repeater.modelling.fit.gaps import CIRCUIT, gap_errors, lost_in
from tests.repeater.modelling.fit.synthetic import orbit, spoiled

SCOPE = CIRCUIT.with_name("scope.csv")


@pytest.fixture(scope="module")
def rossler():
    return orbit("rossler", 4000, 0.12)


@pytest.mark.slow
def test_rough_values_are_found_through_gain_offset_time_unit_noise_and_gaps(rossler):
    samples = spoiled(rossler, gain=-40, offset=512, snr=40, loss=0.1, burst=10).samples
    found = fit(samples, "rossler", dt=0.12e-3, parameters={"a": 0.16, "b": 0.24, "c": 8})
    assert (found.verdict, found.ambiguous) == ("fits", ())
    true = {"a": 0.2, "b": 0.2, "c": 10, "gain": -40, "offset": 512, "time_unit": 1e-3}
    for value in found.values:
        assert value.fitted == pytest.approx(true[value.name], rel=0.05)
        assert abs(value.fitted - true[value.name]) < 5 * value.uncertainty
    assert found.model.gap_error < found.linear.gap_error / 5
    assert found.model.horizon > 3 * found.linear.horizon


def test_held_values_stay_and_held_out_samples_have_no_say(rossler):
    samples = spoiled(rossler, snr=40).samples
    keywords = {"dt": 0.12, "parameters": {"c": 9}, "fix": "a,b,gain,offset,time_unit,coupling"}
    found = fit(samples, "rossler", **keywords)
    assert found.parameters == {"a": 0.2, "b": 0.2, "c": pytest.approx(10, rel=0.002)}
    assert (found.gain, found.offset, found.time_unit) == (1, 0, 1)
    assert 'output = "x"' in found.text

    samples[3000:] = samples[3000:][::-1].copy()
    misled = fit(samples, "rossler", **keywords)
    assert misled.parameters == found.parameters
    assert misled.verdict == "does not fit"


@pytest.mark.slow
def test_filtered_noise_does_not_fit_and_the_command_says_so(tmp_path, capsys):
    noise = lfilter([1], [1, -1.9, 0.95], np.random.default_rng(0).standard_normal(1200))
    np.save(tmp_path / "noise.npy", noise)
    arguments = ["--system", "rossler", "--dt", "1", "--out", str(tmp_path / "fitted.toml")]
    assert execute(["fit", str(tmp_path / "noise.npy"), *arguments], COMMANDS) == 1
    assert "does not fit" in capsys.readouterr().err


@pytest.mark.slow
def test_the_example_gives_a_file_on_which_a_receiver_bridges_gaps(tmp_path, capsys):
    out = tmp_path / "fitted.toml"
    arguments = ["fit", str(SCOPE), "--system", str(CIRCUIT), "--out", str(out), "--json"]
    assert execute(arguments, COMMANDS) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["verdict"], report["ambiguous"], report["gain"]) == ("fits", [["b", "gain"]], 1)
    assert report["offset"] == pytest.approx(0.02, abs=0.002)
    assert imread(report["plot"]).std() > 0.05
    system = load_system(out)
    assert system.parameters == pytest.approx({"a": 0.6, "g": 6.05, "b": 0.055}, rel=0.03)
    assert (system.time_unit, system.dt) == (pytest.approx(0.042, rel=0.005), 0.004)

    y = read_recording(SCOPE).samples
    with warnings.catch_warnings(action="error"):
        errors = gap_errors(Receiver(out), y, lost_in(len(y), 500, 250, 68))
    assert errors.model < min(0.08, errors.linear / 5)


@pytest.mark.slow
def test_a_real_circuit_is_bridged_from_its_component_values(tmp_path):
    recording = read_recording(shared_file("recordings/jerk-80k.csv"), column=3)
    y, dt = recording.samples, recording.dt
    fit(y[:7000], CIRCUIT, dt=dt, parameters={"a": 47 / 80}).save(tmp_path / "fitted.toml")
    errors = []
    for first in range(100, 900, 50):  # one run scatters between 0.02 and 0.1
        part = y[first:]
        lost = lost_in(len(part), 1000, first, 135)
        errors.append(gap_errors(Receiver(tmp_path / "fitted.toml"), part, lost))
    model, linear = np.mean(errors, axis=0)
    assert model < min(0.06, linear / 5)


def test_the_linear_predictor_continues_a_sum_of_sines():
    k = np.arange(2000)
    y = 3 + np.sin(0.1 * k) + 0.5 * np.cos(0.37 * k)
    runs = LinearPredictor.fit(y[:1700]).forecast(y, np.array([1750, 1800]), 100)
    np.testing.assert_allclose(runs, [y[1750:1850], y[1800:1900]], atol=1e-6)


@pytest.mark.parametrize(
    ("samples", "keywords", "message"),
    [
        (np.ones(500), {"dt": 1}, "constant"),
        (np.arange(50.0), {"dt": 1}, "has 50 samples"),
        (np.full(500, np.nan), {"dt": 1}, "has 0 samples"),
        (np.sin(np.arange(500) / 40), {"dt": 1}, "too few to fit"),
        (np.sin(np.arange(500)), {}, "give the time between them"),
        (np.ones((500, 2)), {"dt": 1}, "one flat sequence"),
        (np.ones(500), {"dt": 1, "fix": "timeunit"}, "did you mean time_unit"),
        (np.ones(500), {"dt": 1, "holdout": "99%"}, "between 5% and 90%"),
    ],
)
def test_input_that_cannot_be_fitted_gets_its_cause(samples, keywords, message):
    with pytest.raises(InputError, match=message):
        fit(samples, "rossler", **keywords)
