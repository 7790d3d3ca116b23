import json

import numpy as np
import pytest
from matplotlib.image import imread

from repeater import InputError, Receiver, learn
from repeater.cli.app import execute
from repeater.cli.main import COMMANDS
from tests.needs import shared_file
from tests.receiver.learned.bursts import (
    RECORDINGS,
    by_linear_prediction,
    covered,
    gap_error,
    with_bursts,
)
from tests.receiver.learned.made_up import DT, PERIOD, noisy, rossler
from tests.reference import signals


def burst_test(found, y, period, folder):
    """Linear prediction's error over the model's, the share within 2 sigma, and sigma / error."""
    found.save(folder / "sensor.npz")
    heard = with_bursts(y, period, 0)
    tracked = Receiver(folder / "sensor.npz").track(heard)
    linear = gap_error(by_linear_prediction(y, heard, period), y, heard)
    return linear / gap_error(tracked.estimate, y, heard), *covered(tracked, y, heard)


@pytest.mark.slow
@pytest.mark.parametrize(("period", "scale", "offset"), [(5, 1e-9, 0), (120, -40, 1e6)])
def test_chaos_is_learned_at_any_pace_and_in_any_units_despite_loss_and_spikes(
    period, scale, offset, tmp_path
):
    y = offset + scale * noisy(signals("rossler", 1, max(60 * period, 3000), 6 / period)[0])
    recording = with_bursts(y[: len(y) // 2], period, 1)
    recording[::150] += 8 * y.std()
    found = learn(recording, dt=0.5)
    assert found.verdict == "predictable"
    assert found.period == pytest.approx(0.5 * period, rel=0.1)
    assert "spikes" in found.notes[0]
    advantage, share, ratio = burst_test(found, y, period, tmp_path)
    assert advantage > 3
    assert share > 0.85
    assert ratio < 4


@pytest.mark.slow
def test_a_measured_laser_is_predicted_far_better_than_linearly(tmp_path):
    shared_file(RECORDINGS["laser"].file)
    y = RECORDINGS["laser"].samples()
    advantage, share, _ = burst_test(learn(y[: len(y) // 2]), y, 7, tmp_path)
    assert advantage > 5
    assert share > 0.85


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "verdict"),
    [
        (lambda noise: noise, "cannot be predicted"),
        (lambda noise: np.sin(np.arange(len(noise))) + 0.1 * noise, "no better than linear"),
    ],
    ids=["white noise", "a sine"],
)
def test_the_verdict_claims_no_more_than_there_is(make, verdict):
    assert learn(make(np.random.default_rng(0).standard_normal(1200))).verdict == verdict


def test_a_slow_signal_is_told_what_filling_will_gain():
    found = learn(np.random.default_rng(0).standard_normal(1200).cumsum())
    assert found.verdict == "no better than linear"
    assert "repeater fill" in found.reason
    # On a random walk, a bridge has 0.59 of the error of the last value in long gaps, and 0.71 in
    # gaps of one sample.
    assert 0.45 < found.fill_error / found.last_value.gap_error < 0.8
    assert found.fill_error <= found.line_error


@pytest.mark.slow
def test_the_report_is_of_samples_that_the_model_had_not_seen():
    y = rossler(600)
    y[450:] = np.random.default_rng(0).permutation(y[450:])
    assert learn(y).verdict == "cannot be predicted"


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.arange(50.0), "has 50 samples; learning needs at least 100"),
        (np.full(500, np.nan), "has 0 samples"),
        (np.full(500, 3.3), "is constant"),
        (np.append(np.zeros(400), np.arange(100)), "before the held-out one is constant"),
        (np.zeros((2, 500)), "give one flat sequence"),
        (["a"] * 500, "not numbers"),
    ],
)
def test_what_cannot_be_learned_from_is_refused(samples, message):
    with pytest.raises(InputError, match=message):
        learn(samples)


def test_the_command_writes_what_the_function_gives_and_draws_it(tmp_path, capsys):
    y, out = rossler(30 * PERIOD), tmp_path / "model.npz"
    np.save(tmp_path / "y.npy", y)
    flags = [str(tmp_path / "y.npy"), "--dt", str(DT), "--out", str(out), "--seed", "3", "--json"]
    assert execute(["learn", *flags], COMMANDS) == 0
    report, found = json.loads(capsys.readouterr().out), learn(y, DT, seed=3)
    assert (report["verdict"], report["model"]) == (found.verdict, vars(found.model))
    found.save(tmp_path / "same.npz")
    assert out.read_bytes() == (tmp_path / "same.npz").read_bytes()
    assert imread(tmp_path / "model.png").std() > 0


@pytest.mark.slow
def test_the_command_says_that_noise_cannot_be_predicted(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("noise.txt", np.random.default_rng(0).standard_normal(600))
    assert execute(["learn", "noise.txt", "--out", "sensor.toml"], COMMANDS) == 2
    assert execute(["learn", "noise.txt"], COMMANDS) == 1
    report = capsys.readouterr().out
    assert "this signal cannot be predicted" in report
    assert "last value" in report
    assert Receiver("sensor.npz", dt=7).dt == 7  # the samples had no time
