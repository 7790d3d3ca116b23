"""Both learned estimators keep the rules of every estimator."""

import numpy as np
import pytest

from tests.receiver import trials
from tests.receiver.contract import EstimatorContract
from tests.receiver.learned.made_up import DT, FORMAT_1, rossler


class Learned(EstimatorContract):
    @pytest.fixture
    def received(self, truth):
        return trials.bursts(0.1, frames=2, frame=2)(truth, np.random.default_rng(1))


class TestModelFile(Learned):
    @pytest.fixture
    def truth(self):
        return rossler(4000)

    @pytest.fixture
    def keywords(self):
        return {"system": FORMAT_1}


@pytest.mark.slow
class TestLearningFromTheStream(Learned):
    @pytest.fixture
    def truth(self):
        return rossler(800)

    @pytest.fixture
    def keywords(self):
        return {"system": "learn", "dt": DT}
