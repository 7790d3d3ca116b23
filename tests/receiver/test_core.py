"""The rules that the Receiver class keeps."""

import os
import subprocess
import sys

import numpy as np
import pytest

from chaoslink.errors import InputError, ModelWarning
from receiver.laws import law_names
from repeater import Receiver
from tests.receiver import trials
from tests.reference import CATALOGUE, ROOT, signals


@pytest.fixture(scope="module")
def spoiled():
    link = trials.chain(trials.attenuation(10, after=0.5), trials.noise(30), trials.bursts(0.2))
    return link(signals("rossler", 1, 40_000)[0], np.random.default_rng(1))


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{}, {"plain": True}, {"law": "kalman"}, {"identify": ["c"]}])
def test_a_sample_changes_no_estimate_up_to_its_own(spoiled, keywords):
    before = Receiver(gamma0=1, **keywords).feed(spoiled)
    for k in np.flatnonzero(np.isfinite(spoiled))[[0, 591, 592, 9000, 25_000]]:
        changed = spoiled.copy()
        changed[k] += 0.5
        after = Receiver(gamma0=1, **keywords).feed(changed)
        assert np.array_equal(after[: k + 1], before[: k + 1])
        assert after[k + 1] != before[k + 1]


@pytest.mark.slow
@pytest.mark.parametrize("law", law_names())
def test_block_size_changes_nothing(spoiled, law):
    whole, pieces = Receiver(law=law), Receiver(law=law)
    cuts = np.sort([*range(50), *np.random.default_rng(2).integers(len(spoiled), size=500)])
    estimates = [pieces.feed(block) for block in np.split(spoiled, cuts)]
    assert np.array_equal(np.concatenate(estimates), whole.feed(spoiled))
    assert pieces.status() == whole.status()


def test_a_copy_goes_its_own_way(spoiled):
    original = Receiver()
    original.feed(spoiled[:5000])
    assert np.array_equal(original.copy().feed(spoiled[5000:]), original.feed(spoiled[5000:]))


def test_seed_and_role_choose_the_start():
    starts = [Receiver(seed=s, role=role).position for s in (1, 1, 2) for role in ("a", "b")]
    assert starts[:2] == starts[2:4]
    assert len(set(starts)) == 4


@pytest.mark.slow
@pytest.mark.parametrize("law", ["constant", "delellis", "zhou-kurths"])
def test_the_guard_keeps_a_baseline_finite_and_leaves_its_gamma_alone(law):
    receiver = Receiver(law=law, gamma0=30)
    tracked = receiver.track(signals("rossler", 1, 40_000)[0])
    assert receiver.restarts > 0
    assert np.isfinite(tracked.estimate).all()
    assert (np.diff(tracked.gamma) >= 0).all()


@pytest.mark.slow
def test_the_kernels_give_the_same_with_the_compiler_off(spoiled, tmp_path):
    np.save(tmp_path / "y.npy", y := spoiled[:1500])
    expected = Receiver(gamma0=1, state0=(1, 1, 0)).feed(y)[-1]
    program = (
        "import sys, numpy, repeater\n"
        "print(repeater.Receiver(gamma0=1, state0=(1, 1, 0)).feed(numpy.load(sys.argv[1]))[-1])"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", program, tmp_path / "y.npy"],
        cwd=ROOT,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    assert float(output) == pytest.approx(expected, rel=1e-9)


def test_a_periodic_model_warns_and_runs():
    with pytest.warns(ModelWarning, match="not chaotic"):
        receiver = Receiver(parameters={"c": 2.5})
    assert np.isfinite(receiver.feed(signals("rossler", 1, 40_000)[0])).all()


@pytest.mark.slow
def test_a_coupling_that_cannot_synchronize_warns_and_never_locks(tmp_path):
    text = (CATALOGUE / "rossler.toml").read_text("utf-8")
    (path := tmp_path / "wrong.toml").write_text(text.replace("{ x = 1 }", "{ x = -1 }"), "utf-8")
    with pytest.warns(ModelWarning, match="no γ"):
        receiver = Receiver(path)
    assert np.isfinite(receiver.feed(signals("rossler", 1, 40_000)[0])).all()
    assert not receiver.locked


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"law": "saturate"}, "saturated"),
        ({"gama0": 1}, "gamma0"),
        ({"dt": 0}, "above 0"),
        ({"dt": 1e6}, "time_unit"),
        ({"state0": [1, 2]}, "x, y, z"),
        ({"identify": ["d"]}, "no parameter d"),
        ({"identify": ["a"], "plain": True}, "drop plain"),
    ],
)
def test_a_bad_keyword_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        Receiver(**keywords)


@pytest.mark.parametrize("samples", [[[1.0, 2.0]], ["one"]])
def test_what_is_no_flat_sequence_of_numbers_is_refused(samples):
    with pytest.raises(InputError, match="samples"):
        Receiver().feed(samples)
