"""Fits a predictor to a signal by weighted ridge regression, one knot ahead."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats, Integers
from receiver.estimators.learned.predictor import (
    LEAST_VARIANCE,
    Predictor,
    Recipe,
    between_knots,
)
from receiver.estimators.learned.training.filling import Filled

_ROWS_PER_CENTRE = 3
_WEIGHTS_PENALTY = 0.01  # of the ridge, on the linear part of a predictor with analogues
_JITTER = 1e-13  # keeps the equations solvable where windows repeat exactly
# A row's noise is the variance of the filled-in samples in it. Its weight halves at the larger of:
_NOISE_QUANTILE = 0.3  # of all rows' noise
_HARMLESS_FILLS = 10  # times the variance of a well filled-in sample, for loss in single samples


class FitSize(NamedTuple):
    """The most that a fit may use. Its time goes as rows × centres²."""

    rows: int
    centres: int


class _Rows(NamedTuple):
    windows: Floats
    targets: Floats
    weights: Floats  # they sum to 1


def fit_predictors(
    signal: Filled,
    recipe: Recipe,
    ridges: Sequence[float],
    size: FitSize,
    random: np.random.Generator,
    forgetting: float = 0.0,
) -> list[Predictor]:
    """One for each ridge, at little more than the cost of one.

    The signal's start counts e to the power `forgetting` times less than its end.
    """
    windows, targets, weights = rows = _choose_rows(signal, recipe, size.rows, forgetting, random)
    lags, count = recipe.lags, min(size.centres, len(targets) // _ROWS_PER_CENTRE + 1)
    shape = Predictor(recipe, np.zeros(lags), 0.0, 1.0, _sample_variance(signal, recipe.stride))
    features = np.empty((len(targets), lags + 1 + (0 if recipe.linear else count)))
    features[:, :lags], features[:, lags] = windows, 1.0
    penalty = np.eye(features.shape[1])
    if not recipe.linear:
        projection = _principal_components(windows, recipe)
        places = windows @ projection.T
        chosen = _kmeans_seeds(places, rows.weights, count, random)
        features[:, lags + 1 :] = _kernels(places, places[chosen])
        penalty *= _WEIGHTS_PENALTY
        penalty[lags + 1 :, lags + 1 :] = features[chosen, lags + 1 :] + 1e-6 * np.eye(count)
        shape = replace(shape, projection=projection, analogues=windows[chosen].T.copy())
    features *= np.sqrt(weights)[:, None]
    targets = targets * np.sqrt(weights)
    gram, moments = features.T @ features, features.T @ targets
    gram += _JITTER * np.eye(len(gram))
    fitted = []
    for ridge in ridges:
        solution = np.linalg.solve(gram + ridge * penalty, moments).astype(np.float64)
        variance = float(np.sum((features @ solution - targets) ** 2))
        fitted.append(
            replace(
                shape,
                recipe=replace(recipe, ridge=ridge),
                weights=solution[:lags],
                bias=float(solution[lags]),
                heights=solution[lags + 1 :],
                knot_variance=max(variance, LEAST_VARIANCE),
            )
        )
    return fitted


def _means(values: Floats, stride: int) -> Floats:
    """The knot that starts at each sample."""
    if stride == 1:
        return values
    sums: Floats = np.append(0.0, np.cumsum(values))
    return (sums[stride:] - sums[:-stride]) / stride


def _choose_rows(
    signal: Filled, recipe: Recipe, most: int, forgetting: float, random: np.random.Generator
) -> _Rows:
    """A filled-in sample has the errors of the model that made it, so rows with few count most."""
    stride, lags = recipe.stride, recipe.lags
    knots, arrived = _means(signal.values, stride), _means(signal.arrived.astype(float), stride)
    starts = np.arange(lags * stride, len(knots))
    measured = arrived[starts] >= 0.5 * arrived[starts].max()
    starts = random.permutation(starts[measured])[: 2 * most]
    offsets = stride * np.arange(lags + 1)
    weights = np.ones(len(starts))
    if not signal.arrived.all():
        reach = max(recipe.memory / stride, lags / 8, 1.0)
        variances = np.maximum(_means(signal.variance, stride), 0.0)[starts[:, None] - offsets]
        noise = variances @ np.exp(-2 * np.arange(lags + 1) / reach)
        weights = 1 / (
            1 + noise / max(np.quantile(noise, _NOISE_QUANTILE), _harmless_noise(signal))
        )
    weights *= np.exp(forgetting * (starts / len(knots) - 1))
    kept = np.argsort(-weights, kind="stable")[:most]
    table = knots[starts[kept, None] - offsets]
    return _Rows(table[:, 1:], table[:, 0], weights[kept] / weights[kept].sum())


def _harmless_noise(signal: Filled) -> float:
    return max(
        _HARMLESS_FILLS * float(np.quantile(signal.variance[~signal.arrived], 0.1)), LEAST_VARIANCE
    )


def _sample_variance(signal: Filled, stride: int) -> float:
    if stride == 1:
        return 0.0
    count = len(signal.values) // stride * stride
    values = signal.values[:count]
    residuals = values - between_knots(values.reshape(-1, stride).mean(axis=1), stride)
    inner = slice(2 * stride, -2 * stride)
    squares = residuals[inner][signal.arrived[:count][inner]] ** 2
    return max(float(squares.mean()) if len(squares) else 1.0, LEAST_VARIANCE)


def _principal_components(windows: Floats, recipe: Recipe) -> Floats:
    """The projection in which the newest knots count most, scaled to the analogues' width."""
    fading = np.exp(-np.arange(recipe.lags) * recipe.stride / recipe.memory)
    faded = (windows - windows.mean(axis=0)) * fading
    variances, directions = np.linalg.eigh(faded.T @ faded / len(faded))
    spread = np.sqrt(max(variances.sum(), LEAST_VARIANCE))
    projection: Floats = directions.T[::-1][: recipe.components] * fading / (spread * recipe.width)
    return projection


def _kmeans_seeds(
    places: Floats, weights: Floats, count: int, random: np.random.Generator
) -> Integers:
    """The seeding of k-means++: rare parts of the attractor get centres too."""
    chosen, squares = np.empty(count, np.int64), np.sum(places**2, axis=1)
    distance, columns = np.full(len(places), 4 * squares.max() + 1), places.T.copy()
    for m, draw in enumerate(random.random(count)):
        cumulative = np.cumsum(distance * weights)
        chosen[m] = new = min(np.searchsorted(cumulative, draw * cumulative[-1]), len(places) - 1)
        distance = np.clip(squares + squares[new] - 2 * (places[new] @ columns), 0.0, distance)
    return chosen


def _kernels(places: Floats, centres: Floats) -> Floats:
    """1 / (1 + distance²), from each place to each centre."""
    table = places @ (-2 * centres.T)
    table += 1 + np.sum(places**2, axis=1)[:, None]
    table += np.sum(centres**2, axis=1)
    return np.reciprocal(table, out=table)
