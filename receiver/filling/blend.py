"""Weighs the candidates of one channel, and gives error bars, from their errors in hidden gaps.

Gaps fall into classes by length, each twice as long as the one before. For each class:

1. The weights are those of the convex blend with the least absolute error, which is known as
   stacking (Breiman, "Stacked regressions", 1996).
2. The size of that blend's error is fitted as a sum of terms that a real gap shows too: a model's
   own deviation, how lively the signal is there, and how much the candidates disagree.
3. Sigma is that size, times the factor which puts 95% of the hidden samples within 2 sigma.

A class with few hidden gaps borrows from its neighbours. Gaps where the signal stands still, as
when a sensor freezes or saturates, have classes of their own.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from chaoslink.arrays import Floats, Integers
from receiver.filling.proposals import Proposals

SHORT_GAP = 64  # samples; such a gap is always worth filling

_ENOUGH_GAPS = 40  # in a class, with which each neighbouring class counts a quarter as much
_LEAST_SHARE = 1e-3  # of the largest; a sample that counts for less is left out
_PRIOR_GAPS = 2.0  # worth of evidence for the straight line
_FREAK_GAPS = 2.0  # with the largest errors, which are cut down to the next
_REWEIGHTINGS, _SIZE_ROUNDS = 10, 20
_LEAST_SIZE = 0.05  # of the mean error; smaller errors are not told apart
_COVERED = 0.95
_SIGMA_FACTORS = 1.25, 2.2  # times the mean error: that of Gaussian errors, and the most
_SIGMA_RANGE = 1e-12, 2.0  # standard deviations; it is more only if a gap's ends are far apart
_STILL_SIGMA = 1e-3  # standard deviations; a signal that stands still may yet move in a gap
_LIKE_THE_MEAN = 0.85  # standard deviations; a fill that is so unsure gains next to nothing
_TINY = 1e-12


class Fills(NamedTuple):
    values: Floats
    sigma: Floats


def length_class(lengths: Integers) -> Integers:
    """0 for a gap of 1, 1 for 2 and 3, and so on."""
    classes: Integers = np.frexp(lengths)[1] - 1
    return classes


def is_too_long(sigma: Floats, deviation: Floats) -> bool:
    """Of one gap: whether the error bars and the models agree that the mean would do as well."""
    return len(sigma) > SHORT_GAP and bool(min(sigma.mean(), deviation.mean()) > _LIKE_THE_MEAN)


class ClassWeights(NamedTuple):
    weights: Floats  # classes by candidates; with no class, the straight line is taken
    sigma_weights: Floats  # classes by terms

    def apply(self, proposals: Proposals) -> Fills:
        least, most = _SIGMA_RANGE
        stated = np.minimum(proposals.deviation, most)
        if not len(self.weights):
            return Fills(proposals.values[:, 0], np.maximum(stated, proposals.rise) + least)
        own = length_class(proposals.lengths)
        classes = np.minimum(own, len(self.weights) - 1)
        values, terms = _blended(proposals, self.weights[classes])
        sigma = (terms * self.sigma_weights[classes]).sum(axis=1)
        untested = proposals.is_open | (own > classes)
        sigma = np.minimum(sigma, np.maximum(most, 4 * proposals.rise))
        return Fills(values, np.where(untested, np.maximum(sigma, stated), sigma) + least)


class GapBlend(NamedTuple):
    moving: ClassWeights
    still: ClassWeights

    def heaviest(self, hidden: Proposals) -> int:
        """The candidate with the most weight in the gaps that this was fitted to."""
        total = np.zeros(hidden.values.shape[1])
        for (weights, _), own in ((self.moving, ~hidden.is_still), (self.still, hidden.is_still)):
            if own.any():
                total += weights[length_class(hidden.lengths[own])].sum(axis=0)
        return int(total.argmax())

    def apply(self, proposals: Proposals) -> Fills:
        if not (is_still := proposals.is_still).any():
            return self.moving.apply(proposals)
        fills = Fills(np.empty(len(is_still)), np.empty(len(is_still)))
        for weights, own in ((self.moving, ~is_still), (self.still, is_still)):
            fills.values[own], fills.sigma[own] = weights.apply(proposals.select(own))
        fills.sigma[is_still] += _STILL_SIGMA
        return fills


_NO_WEIGHTS = ClassWeights(np.empty((0, 0)), np.empty((0, 0)))
UNTESTED = GapBlend(_NO_WEIGHTS, _NO_WEIGHTS)


def fit_blend(hidden: Proposals, truth: Floats, repeats: float = 1.0) -> GapBlend:
    """`repeats` is how often a reading was hidden on average. That adds little evidence."""
    kinds = ~hidden.is_still, hidden.is_still
    return GapBlend(*(_fit_classes(hidden.select(own), truth[own], repeats) for own in kinds))


def _fit_classes(hidden: Proposals, truth: Floats, repeats: float) -> ClassWeights:
    if not len(truth):
        return _NO_WEIGHTS
    classes, errors = length_class(hidden.lengths), hidden.values - truth[:, None]
    # An error counts beside the best candidate's in its class, or long gaps would decide all.
    sums = np.min([np.bincount(classes, np.abs(column)) for column in errors.T], axis=0)
    scale = ((sums + sums.sum() / len(truth)) / (np.bincount(classes) + 1))[classes] + _TINY
    worth = 1 / (repeats * hidden.lengths)  # of each sample, in gaps
    gaps = np.bincount(classes, worth).astype(np.float64)
    evidence = []  # for each class, the samples that count, and for how many gaps each does
    for own in range(len(gaps)):
        shares = _class_shares(own, gaps)[classes]
        kept = np.flatnonzero(shares > _LEAST_SHARE)
        evidence.append((kept, shares[kept] * worth[kept]))
    errors /= scale[:, None]
    weights = np.array([_least_absolute(errors[kept], shares) for kept, shares in evidence])
    values, terms = _blended(hidden, weights[classes])
    terms, sizes = terms / scale[:, None], np.abs(values - truth) / scale
    sigma_weights = [_sigma_weights(terms[kept], sizes[kept], shares) for kept, shares in evidence]
    return ClassWeights(weights, np.array(sigma_weights))


def _class_shares(own: int, gaps: Floats) -> Floats:
    """How much a gap of each class counts for this one."""
    distance = np.abs(np.arange(len(gaps)) - own)
    beyond_nearest = np.maximum(distance - distance[gaps > 0].min(), 0)
    shares: Floats = (0.5 / (1 + gaps[own] / _ENOUGH_GAPS)) ** beyond_nearest
    return shares


def _winsorized(sizes: Floats, shares: Floats) -> Floats:
    """With the largest few cut down to the next, or one freak gap could decide everything."""
    level = max(1 - _FREAK_GAPS / shares.sum(), 0.5)
    return np.asarray(
        sizes.clip(0, np.quantile(sizes, level, weights=shares, method="inverted_cdf"))
    )


def _least_absolute(errors: Floats, shares: Floats) -> Floats:
    """Weights that sum to 1, by iteratively reweighted least squares."""
    count = errors.shape[1]
    line = np.abs(errors[:, 0]) + _TINY
    errors = errors * (_winsorized(line, shares) / line)[:, None]
    weights: Floats = np.eye(count)[(shares @ np.abs(errors)).argmin()]
    prior = _PRIOR_GAPS * (np.arange(count) > 0)
    for _ in range(_REWEIGHTINGS):
        sizes = np.abs(errors @ weights)
        mean = shares @ sizes / shares.sum() + _TINY
        gram = (errors.T * (shares / np.maximum(sizes, 0.05 * mean))) @ errors / mean
        gram += np.diag(prior + _TINY * (1 + gram.diagonal()))
        # The least of wᵀ G w + (1 − sum of w)², with no w negative, is a multiple of the answer.
        equations = np.vstack((np.linalg.cholesky(gram / shares.sum()).T, np.ones(count)))
        weights = nnls(equations, np.eye(count + 1)[-1], maxiter=100 * count)[0]
        weights /= weights.sum()
    return weights


def _blended(proposals: Proposals, weights: Floats) -> tuple[Floats, Floats]:
    """The values, and the terms of their error's size."""
    values = (weights * proposals.values).sum(axis=1)
    disagreement = (weights * np.abs(proposals.values - values[:, None])).sum(axis=1)
    terms = proposals.deviation, proposals.liveliness, proposals.rise, disagreement
    return values, np.column_stack(terms)


def _sigma_weights(terms: Floats, sizes: Floats, shares: Floats) -> Floats:
    """A gamma regression, in which quiet stretches count as much as lively ones. Its multiplicative
    updates keep the weights positive (Févotte and Idier, 2011). The sizes are about 1."""
    gaps, means = shares.sum(), shares @ terms / shares.sum()
    is_seen = means > _TINY
    terms = terms[:, is_seen] / means[is_seen]
    usual = shares @ _winsorized(sizes, shares) / gaps
    least = _LEAST_SIZE * usual + _TINY
    parts = np.full(terms.shape[1], 1 / len(means))  # of the size, that each term explains
    for _ in range(_SIZE_ROUNDS):
        expected = terms @ parts + least
        relative = shares / expected
        parts *= (relative * (sizes + least) / expected) @ terms / (relative @ terms)
        parts += 0.1 * parts.sum() / (gaps + 10)  # a few gaps rule no term out
    expected = terms @ parts + _TINY
    ratio = np.quantile(sizes / expected, _COVERED, weights=shares, method="inverted_cdf")
    least_factor, most_factor = _SIGMA_FACTORS
    most_factor *= min(usual / (shares @ _winsorized(expected, shares) / gaps), 1)
    factor = max(min(ratio / 2, most_factor), least_factor) * (1 + 1 / (gaps + 1))
    weights = np.ones(len(means))  # for a term that no hidden gap has shown
    weights[is_seen] = factor * parts / means[is_seen]
    weights[0] += 0.5 / (gaps + 1)  # so that a lucky run of exact fills leaves an error bar
    return weights
