"""The estimators that have equations: the contract, and a change from one to another."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pytest

from receiver.settings import ReceiverSettings
from repeater import Receiver
from tests.receiver.contract import EstimatorContract
from tests.reference import CATALOGUE, ROOT, error, signals


class TestWithEquations(EstimatorContract):
    @pytest.fixture(
        params=[{}, {"plain": True, "gamma0": 1}, {"law": "kalman"}],
        ids=["adaptive", "plain", "kalman"],
    )
    def keywords(self, request):
        return request.param


def test_every_setting_is_a_keyword_that_the_docstring_explains():
    keywords = inspect.signature(Receiver).parameters
    for name in ReceiverSettings.model_fields:
        assert name in keywords
        assert name in Receiver.__doc__


@pytest.mark.parametrize("laws", [("saturated", "kalman"), ("kalman", "saturated")])
def test_another_estimator_takes_over_the_lock_though_the_file_is_gone(laws, tmp_path):
    (path := tmp_path / "own.toml").write_bytes((CATALOGUE / "rossler.toml").read_bytes())
    first, second = np.split(y := signals("rossler", 1, 60_000)[0], 2)
    receiver = Receiver(path, law=laws[0])
    receiver.feed(0.5 * first)
    lock_time = receiver.lock_time
    path.unlink()
    receiver.set_law(laws[1])
    tracked = receiver.track(0.5 * second)
    assert tracked.state.all()
    assert np.abs(tracked.estimate - second).max() < 0.05 * y.std()
    assert error(tracked.estimate, second) < 1e-3
    assert (receiver.samples, receiver.lock_time) == (len(y), lock_time)
    assert receiver.status()["law"] == laws[1]


@pytest.mark.slow
@pytest.mark.parametrize("law", ["saturated", "kalman"])
def test_a_pickled_receiver_goes_on_in_another_process(law):
    first, second = np.split(signals("rossler", 1, 40_000)[0], 2)
    receiver = Receiver(law=law)
    receiver.feed(first)
    program = "import pickle, sys; rx, y = pickle.load(sys.stdin.buffer); print(rx.feed(y)[-1])"
    output = subprocess.check_output(
        [sys.executable, "-c", program], input=pickle.dumps((receiver, second)), cwd=ROOT
    )
    assert float(output) == receiver.feed(second)[-1]
