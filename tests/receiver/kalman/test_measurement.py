"""What a Kalman filter takes from one sample."""

import numpy as np
import pytest
from scipy import stats

from receiver.estimators.kalman import measurement
from receiver.estimators.kalman.hypothesis import Hypothesis
from receiver.estimators.kalman.layout import StateLayout
from tests.receiver import parts


def weighed(y, bounds=None, HPHt=3.0, R=1.0):
    belief = parts.new(Hypothesis)
    belief.HPHt, belief.R = HPHt, R
    measurement.weigh(parts.new(StateLayout), belief, y, bounds or (y, y), (R, R))
    return belief


def test_an_ordinary_sample_has_the_normal_likelihood():
    belief = weighed(1.5)
    assert (belief.e, belief.S) == (1.5, 4.0)
    assert belief.log_likelihood == pytest.approx(stats.norm.logpdf(1.5, scale=2))


def test_the_further_an_outlier_lies_the_less_it_pulls_but_it_is_never_dropped():
    pulls = [(belief := weighed(y)).e / belief.S for y in (6.0, 20.0, 2000.0)]
    assert pulls[0] > pulls[1] > pulls[2] > 0


@pytest.mark.parametrize("bounds", [(-1.0, 2.0), (1.0, np.inf), (-np.inf, -3.0)])
def test_a_sample_between_bounds_gives_the_mean_and_variance_that_sampling_does(bounds):
    random = np.random.default_rng(1)
    signal = 3**0.5 * random.standard_normal(1_000_000)
    read = signal + random.standard_normal(len(signal))
    kept = signal[(bounds[0] < read) & (read < bounds[1])]
    belief = weighed(0.0, bounds)
    assert 3 * belief.e / belief.S == pytest.approx(kept.mean(), abs=0.02)
    assert kept.var() == pytest.approx(3 - 3**2 / belief.S, abs=0.03)
    assert np.exp(belief.log_likelihood) == pytest.approx(len(kept) / len(signal), rel=0.02)


def test_clipping_that_was_foreseen_tells_nothing():
    assert np.isinf(weighed(-20.0, (-20.0, np.inf)).S)
