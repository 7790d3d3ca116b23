"""A whole estimator in one file, with neither equations nor a γ: it holds the last value."""

import numpy as np
import pytest

from chaoslink.stream.protocol.limits import MAX_VALUE
from chaoslink.stream.protocol.telemetry import LockState
from receiver import registry
from receiver.estimators.protocol import Estimator, EstimatorStatus, Tracked
from repeater import InputError, Receiver, read_record, simulate
from tests.receiver.contract import EstimatorContract


class HoldLastValue(Estimator):
    holdover_samples = 500

    def __init__(self, setup):
        self.dt = setup.dt or 1.0
        self.value, self.mean_step, self.gap = 0.0, 1.0, self.holdover_samples
        self.samples, self.lost, self.locked_at = 0, 0, None

    def state(self):
        return LockState.LOCKED if self.gap < self.holdover_samples else LockState.SEARCHING

    def track(self, samples):
        estimate, sigma = np.empty((2, len(samples)))
        state = np.empty(len(samples), np.uint8)
        for k, y in enumerate(samples.tolist()):
            estimate[k], state[k] = self.value, self.state()
            sigma[k] = self.mean_step * (1 + self.gap)
            self.samples += 1
            if abs(y) <= MAX_VALUE:  # neither NaN nor too large to be a reading
                self.mean_step += 0.01 * (abs(y - self.value) - self.mean_step)
                self.value, self.gap = y, 0
                self.locked_at = self.locked_at or self.samples
            else:
                self.gap, self.lost = self.gap + 1, self.lost + 1
        return Tracked.of(estimate, state, sigma)

    def status(self):
        return EstimatorStatus(
            state=self.state(), samples=self.samples, lost=self.lost, locked_at=self.locked_at
        )


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(registry, "_BY_LAW", dict(registry._BY_LAW))  # for this test alone
    registry.register_estimator("hold", HoldLastValue)


class TestHoldLastValue(EstimatorContract):
    @pytest.fixture
    def keywords(self):
        return {"law": "hold", "dt": 0.01}


@pytest.mark.slow
def test_it_runs_in_a_relay_and_fills_the_gaps(tmp_path):
    settings = {"relay-1.law": "hold", "link-1.loss": "20%", "hops": 2, "duration": 300}
    relay, receiver = simulate(out=tmp_path / "run.db", **settings).nodes
    assert relay["locked"]
    assert relay["gamma"] is None
    assert 0.005 < relay["error"] < 0.05  # a sample late, and more in the gaps
    assert relay["lost"] > 5000
    assert receiver["lost"] < 20
    assert receiver["locked"]
    with read_record(tmp_path / "run.db") as record:
        assert record.summary()["nodes"][0]["error"] == pytest.approx(relay["error"])


def test_a_reset_of_gamma_is_refused():
    with pytest.raises(InputError, match="no gamma"):
        Receiver(law="hold").reset_gamma(1)
