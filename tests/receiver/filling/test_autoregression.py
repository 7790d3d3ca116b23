"""The linear model, against dense linear algebra and processes whose coefficients are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from receiver.filling.autoregression import Autoregression
from receiver.filling.fitting import choose_lags, fit_autoregression


def random_model(rng):
    matrices = rng.normal(0, 0.3, (3, 2, 2))
    matrices[0] += 2 * np.eye(2)
    return Autoregression(np.array([0, 1, 4]), matrices, rng.normal(0, 0.1, 2))


def dense_posterior(model, table):
    """The mean and covariance of the lost cells, from all the equations written out."""
    channels, rows = table.shape
    equations = np.zeros((rows - model.order, channels, rows, channels))
    for i in range(rows - model.order):
        for lag, matrix in zip(model.lags, model.matrices, strict=True):
            equations[i, :, i + model.order - lag] = matrix
    A, cells = equations.reshape(-1, rows * channels), table.T.ravel()
    lost = np.isnan(cells)
    covariance = np.linalg.inv(A[:, lost].T @ A[:, lost])
    rest = np.tile(model.constant, rows - model.order) - A[:, ~lost] @ cells[~lost]
    return covariance @ A[:, lost].T @ rest, covariance


@pytest.fixture
def case():
    rng = np.random.default_rng(0)
    table = rng.normal(0, 0.1, (2, 40))
    table[:, 4:][rng.random((2, 36)) < 0.4] = table[:, 20:27] = table[0, -2:] = np.nan
    return random_model(rng), table


def test_lost_cells_get_the_mean_and_variance_of_the_dense_solution(case):
    model, table = case
    mean, covariance = dense_posterior(model, table)
    values, variance = model.fill_after_start(table)
    assert_allclose(values.T[np.isnan(table.T)], mean, atol=1e-10)
    assert_allclose(variance.T[np.isnan(table.T)], covariance.diagonal(), atol=1e-10)


def test_drawn_cells_have_the_covariance_of_the_dense_solution(case):
    model, table = case
    rng, lost = np.random.default_rng(1), np.isnan(table.T)
    draws = np.array(
        [model.fill_after_start(table, random=rng).values.T[lost] for _ in range(4000)]
    )
    assert_allclose(np.cov(draws.T), dense_posterior(model, table)[1], atol=0.03)


def test_a_random_walk_is_bridged_by_a_straight_line_across_the_sections_of_a_long_table():
    walk = Autoregression(np.array([0, 1]), np.array([[[1.0]], [[-1.0]]]), np.zeros(1))
    table = np.arange(9000.0)[None] ** 0.5
    table[0, 8188:8197] = np.nan
    values, variance = walk.fill(table)
    assert_allclose(values[0, 8187:8198], np.linspace(8187**0.5, 8197**0.5, 11))
    assert_allclose(variance[0, 8188:8197], [k * (10 - k) / 10 for k in range(1, 10)])
    assert_allclose(walk.response(3), [0.25, 0.5, 0.75])


def test_the_variance_grows_where_the_readings_defy_the_model():
    walk = Autoregression(np.array([0, 1]), np.array([[[1.0]], [[-1.0]]]), np.zeros(1))
    table = np.array([[0, 0, 0, np.nan, 0, 0, 0, 0, 0, np.nan, 100, 100, 100]])
    variance = walk.fill_after_start(table).variance[0]
    assert variance[3] == pytest.approx(0.5)
    assert variance[9] > 100


def test_the_fit_finds_a_known_process_though_half_of_it_is_lost():
    rng = np.random.default_rng(0)
    x = lfilter([0.1], [1, -1.6, 0.8], rng.standard_normal(6000))
    x[rng.random(6000) < 0.5] = np.nan
    fitted = fit_autoregression(x[None], np.array([1, 2]), rng)
    matrices = fitted.model().matrices.ravel()
    assert_allclose(matrices / matrices[0], [1, -1.6, 0.8], atol=0.03)
    assert fitted.noise == pytest.approx(0.1, rel=0.08)


def test_the_lags_include_the_period_and_are_fewer_for_fewer_readings():
    assert {1, 2, 3, 23, 24, 25} <= set(choose_lags(np.zeros((7, 5000)), 24.2))
    assert [len(choose_lags(np.zeros((1, rows)), 4)) for rows in (7, 8, 40)] == [0, 1, 5]
