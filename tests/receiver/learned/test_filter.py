"""The filter of one predictor, against closed forms."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from receiver.estimators.learned.filter import new_filters, plans_of, predict, slot_of, update
from receiver.estimators.learned.model import Scales
from receiver.estimators.learned.predictor import Predictor, Recipe, between_knots
from receiver.estimators.learned.training.passes import run_filter

WIDE = Scales(mean=0, deviation=1, period=10, low=-50, high=50, readings=1)
WEIGHTS, VARIANCE = np.array([1.5, -0.8]), 0.01


def test_a_linear_filter_gives_the_gaussian_conditional_mean_and_variance():
    random, poles = np.random.default_rng(0), np.append(1, -WEIGHTS)
    y = lfilter([VARIANCE**0.5], poles, random.standard_normal(120))
    y[10:][random.random(110) < 0.5] = np.nan
    response = lfilter([VARIANCE**0.5], poles, np.arange(2000) == 0)
    covariance = toeplitz(np.correlate(response, response, "full")[1999:][:120])
    found = run_filter(Predictor(Recipe(1, 2), WEIGHTS, 0.0, VARIANCE), y, WIDE)
    for k in range(10, 120):
        past = np.flatnonzero(np.isfinite(y[:k]))
        weights = np.linalg.solve(covariance[np.ix_(past, past)], covariance[k, past])
        assert found.estimate[k] == pytest.approx(weights @ y[past], abs=1e-9)
        assert found.variance[k] == pytest.approx(covariance[k, k] - weights @ covariance[k, past])


def test_analogues_vote_by_their_formula_and_pass_on_doubt_by_its_gradient():
    random = np.random.default_rng(1)
    projection, analogues, heights = (random.normal(0, 0.5, size) for size in ((2, 3), (3, 9), 9))
    weights, recipe = np.array([0.5, 0.2, -0.1]), Recipe(1, 3, memory=3, components=2)
    predictor = Predictor(recipe, weights, 0.1, VARIANCE, 0.0, projection, analogues, heights)

    def f(window):
        distances = np.sum((projection @ (window[:, None] - analogues)) ** 2, axis=0)
        return 0.1 + weights @ window + heights @ (1 / (1 + distances))

    found = run_filter(predictor, np.array([0.3, -0.2, 0.4, np.nan, np.nan]), WIDE)
    first = f(np.array([0.4, -0.2, 0.3]))
    window, nudge = np.array([first, 0.4, -0.2]), np.array([1e-6, 0, 0])
    slope = (f(window + nudge) - f(window - nudge)) / 2e-6
    assert found.estimate[3:] == pytest.approx([first, f(window)])
    assert found.variance[3:] == pytest.approx([VARIANCE, VARIANCE * (1 + slope**2)])


@pytest.mark.parametrize("stride", [2, 7, 100])
def test_the_curve_through_the_knots_of_a_quartic_is_that_quartic(stride):
    y = np.polyval([1, -2, 0.5, 3, 1], np.linspace(-1, 1, 9 * stride))
    inner = slice(2 * stride, -2 * stride)
    assert between_knots(y.reshape(9, -1).mean(axis=1), stride)[inner] == pytest.approx(y[inner])


def test_coarse_knots_carry_a_sine_across_a_gap_that_starts_inside_one():
    stride, angle = 10, 2 * np.pi / 300
    y = np.sin(angle * np.arange(900))
    weights = np.array([2 * np.cos(stride * angle), -1])
    predictor = Predictor(Recipe(stride, 2), weights, 0.0, 1e-12, 1e-8)
    found = run_filter(predictor, np.where(np.arange(900) < 604, y, np.nan), WIDE)
    assert found.estimate[604:] == pytest.approx(y[604:], abs=0.01)


def test_an_unstable_predictor_stays_in_range_and_its_variance_stays_bounded():
    unstable = Predictor(Recipe(1, 1), np.array([1.1]), 0.0, VARIANCE)
    found = run_filter(unstable, np.append(1.0, np.full(500, np.nan)), WIDE)
    assert found.estimate[-1] == pytest.approx(1.1 * WIDE.high)
    assert found.variance[-1] == pytest.approx(2)


def test_after_an_outage_the_window_is_an_analogues_and_less_sure_if_that_matches_badly():
    recipe, analogues = Recipe(1, 2, memory=2, components=2), np.array([[0.0, 1.0], [-3.0, 3.0]])
    predictor = Predictor(recipe, np.zeros(2), 0, VARIANCE, 0, np.eye(2), analogues, np.zeros(2))
    plan, variances = plans_of([predictor])[0], []
    for reading in (1.0, 3.0):
        state = new_filters(1)[0]
        predict(plan, state, -50, 50)
        update(plan, state, reading, 0.0, -50, 50)
        predict(plan, state, -50, 50)
        older = slot_of(plan, state, -2)
        assert state.x[older] == 3
        variances.append(state.P[older, older])
    assert variances[1] - variances[0] == pytest.approx((3 - 1) ** 2)
