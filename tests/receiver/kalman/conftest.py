"""A Kalman estimator that has locked, whose parts a test changes and calls as plain Python."""

import numpy as np
import pytest

from receiver.estimators.kalman import hypothesis
from receiver.estimators.kalman.bank import list_running
from receiver.estimators.kalman.estimator import KalmanEstimator
from receiver.estimators.protocol import Setup
from receiver.settings import ReceiverSettings
from tests.receiver import parts, trials
from tests.reference import signals


class Opened:
    """With only the leader running, and that with no process noise."""

    def __init__(self, estimator):
        self.layout, self.state = estimator._layouts[0].copy(), estimator._states[0]
        self.bank, self.window = self.state.bank, int(self.layout.plan.window_ticks)
        self.amplitude = float(self.layout.plan.amplitude)
        for belief in self.bank.filters:
            belief.role = hypothesis.IDLE
        self.leader.role = hypothesis.LEADER
        self.leader.noise[:] = 0
        self.bank.recent_failures = self.bank.mean_innovation = self.state.schedule.alarm_ticks = 0
        list_running(self.bank)

    @property
    def leader(self):
        return self.bank.filters[self.bank.leader]

    def free_place(self):
        return next(belief for belief in self.bank.filters if belief.role == hypothesis.IDLE)

    def rival(self, role=hypothesis.VARIANT, **fields):
        """A running copy of the leader, with a lifetime of a window."""
        belief = self.free_place()
        hypothesis.clone(self.layout, self.leader, belief)
        usual = {"role": role, "age": 0, "lifetime": self.window, "log_ratio": 0.0}
        usual |= {"simpler": False, "changes_link": False, "low_noise_ticks": 0}
        usual |= {"log_likelihood": self.leader.log_likelihood, "predicted": 0.0}
        for name, value in (usual | fields).items():
            belief[name] = value
        list_running(self.bank)
        return belief


@pytest.fixture(scope="session")
def locked_estimator():
    estimator = KalmanEstimator(Setup(ReceiverSettings.parse({"law": "kalman"}), parts.DT))
    sent = signals("rossler", 1, 6000, parts.DT)[0]
    estimator.track(trials.noise(40)(sent, np.random.default_rng(0)))
    return estimator


@pytest.fixture
def kalman(locked_estimator):
    return Opened(locked_estimator.copy())
