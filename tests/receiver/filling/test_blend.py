"""The weights and the error bars, with candidates whose errors are known."""

import numpy as np
import pytest

from receiver.filling.blend import Fills
from receiver.filling.prediction import PredictionBlend
from receiver.filling.proposals import Proposals
from receiver.filling.stacking import fit_blend

COUNT = 20_000


def proposals(errors, lengths=1, liveliness=1.0):
    """The truth is 0."""
    ones = np.ones(COUNT)
    lively = (liveliness * ones)[:, None].repeat(3, axis=1)
    return Proposals(errors, ones, (lengths * ones).astype(int), ones < 0, 0 * ones, lively)


def test_independent_errors_are_weighed_by_their_inverse_variances():
    errors = np.random.default_rng(0).normal(0, [2, 1, 100], (COUNT, 3))
    blend = fit_blend(proposals(errors), np.zeros(COUNT))
    assert blend.weights[0, 0, 0] == pytest.approx([0.2, 0.8, 0], abs=0.02)
    assert blend.apply(proposals(errors)).sigma.mean() == pytest.approx(0.8**0.5, rel=0.05)


def test_each_length_of_gap_gets_the_candidate_that_is_best_in_it():
    lengths = np.where(np.arange(COUNT) % 2, 1, 20)
    sizes = np.where(lengths[:, None] == 1, [0.01, 1], [5, 0.5])
    hidden = proposals(np.random.default_rng(0).normal(0, sizes), lengths)
    weights = fit_blend(hidden, np.zeros(COUNT)).weights[0, 0]
    assert weights[0, 0] > 0.98
    assert weights[-1, 1] > 0.95


def test_sigma_follows_how_lively_the_signal_is():
    liveliness = np.where(np.arange(COUNT) % 2, 0.1, 2.0)
    hidden = proposals(np.random.default_rng(0).normal(0, liveliness)[:, None], 1, liveliness)
    sigma = fit_blend(hidden, np.zeros(COUNT)).apply(hidden).sigma
    assert sigma == pytest.approx(liveliness, rel=0.2)


def test_noise_in_the_reading_that_ends_a_gap_does_not_move_a_good_prediction():
    rng, blend = np.random.default_rng(0), PredictionBlend()
    prediction = Fills(np.zeros(2), np.full(2, 0.01))
    found = [
        blend.blend(Fills(rng.normal(size=1), np.ones(1)), np.ones(1), prediction, rng.normal())
        for _ in range(200)
    ]
    assert np.abs([fills.values for fills in found[20:]]).max() < 0.01


def test_a_prediction_that_has_drifted_is_corrected_by_the_reading_that_ends_the_gap():
    prediction = Fills(np.array([0.1, 0.2, 0.3]), np.full(3, 0.3))
    fills = Fills(np.full(2, 5.0), np.full(2, 100.0))
    found = PredictionBlend().blend(fills, np.array([1, 2]) / 3, prediction, 0.0)
    assert np.abs(found.values).max() < 0.08
