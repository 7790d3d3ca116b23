"""Weighs the candidates of one channel, and gives error bars, from their errors in hidden gaps.

For each kind of gap and each class of length, as `blend.py` has them:

1. The weights are those of the convex blend with the least absolute error, which is known as
   stacking (Breiman, "Stacked regressions", 1996).
2. The size of that blend's error is fitted as a sum of terms that a real gap shows too: a model's
   own deviation, how lively the signal is there, and how much the candidates disagree.
3. Sigma is that size, times the factor which puts 95% of the hidden samples within 2 sigma.

A class with few hidden gaps borrows from its neighbours.
"""

import numpy as np
from scipy.optimize import nnls

from chaoslink.arrays import Floats
from receiver.filling.blend import KINDS, OPEN, UNTESTED, GapBlend, blended, kinds_of, length_class
from receiver.filling.proposals import Proposals

_ENOUGH_GAPS = 40  # in a class, with which each neighbouring class counts a quarter as much
_LEAST_SHARE = 1e-3  # of the largest; a sample that counts for less is left out
_PRIOR_GAPS = 2.0  # worth of evidence for the straight line
_FREAK_GAPS = 2.0  # with the largest errors, which are cut down to the next
_REWEIGHTINGS, _SIZE_ROUNDS = 10, 20
_LEAST_SIZE = 0.05  # of the mean error; smaller errors are not told apart
_COVERED = 0.95
_SIGMA_FACTORS = 1.25, 2.2  # times the mean error: that of Gaussian errors, and the most
_TINY = 1e-12


def fit_blend(hidden: Proposals, truth: Floats, worth: Floats | None = None) -> GapBlend:
    """`worth` is for how many gaps each sample counts. By default those of a gap count for one."""
    worth = 1 / hidden.lengths if worth is None else worth
    kinds, classes = kinds_of(hidden), length_class(hidden.lengths).max(initial=0) + 1
    weights = np.zeros((KINDS, classes, hidden.values.shape[1]))
    weights[:, :, 0] = 1.0
    sigma_weights = UNTESTED.sigma_weights[0].repeat(classes, axis=1)
    tested = np.zeros(KINDS, np.int64)
    for kind in range(KINDS):
        if (own := kinds == kind).any():
            found, found_for_sigma = _fit_classes(hidden.select(own), truth[own], worth[own])
            nearest = np.minimum(np.arange(classes), len(found) - 1)
            weights[kind], sigma_weights[kind] = found[nearest], found_for_sigma[nearest]
            tested[kind] = len(found)
        elif kind >= OPEN:  # such a gap is no easier than a closed one
            sigma_weights[kind] = sigma_weights[kind - OPEN]
    return GapBlend(weights[None], sigma_weights[None], tested[None])


def _fit_classes(hidden: Proposals, truth: Floats, worth: Floats) -> tuple[Floats, Floats]:
    """Classes by candidates, and classes by terms."""
    classes, errors = length_class(hidden.lengths), hidden.values - truth[:, None]
    # An error counts beside the best candidate's in its class, or long gaps would decide all.
    sums = np.min([np.bincount(classes, np.abs(column)) for column in errors.T], axis=0)
    scale = ((sums + sums.sum() / len(truth)) / (np.bincount(classes) + 1))[classes] + _TINY
    gaps = np.bincount(classes, worth).astype(np.float64)
    evidence = []  # for each class, the samples that count, and for how many gaps each does
    for own in range(len(gaps)):
        shares = _class_shares(own, gaps)[classes]
        kept = np.flatnonzero(shares > _LEAST_SHARE)
        evidence.append((kept, shares[kept] * worth[kept]))
    errors /= scale[:, None]
    weights = np.array([_least_absolute(errors[kept], shares) for kept, shares in evidence])
    values, terms = blended(hidden, weights[classes])
    terms, sizes = terms / scale[:, None], np.abs(values - truth) / scale
    sigma_weights = [_sigma_weights(terms[kept], sizes[kept], shares) for kept, shares in evidence]
    return weights, np.array(sigma_weights)


def _class_shares(own: int, gaps: Floats) -> Floats:
    """How much a gap of each class counts for this one."""
    distance = np.abs(np.arange(len(gaps)) - own)
    beyond_nearest = np.maximum(distance - distance[gaps > 0].min(), 0)
    shares: Floats = (0.5 / (1 + gaps[own] / _ENOUGH_GAPS)) ** beyond_nearest
    return shares


def _winsorized(sizes: Floats, shares: Floats) -> Floats:
    """With the largest few cut down to the next, or one freak gap could decide everything."""
    level = max(1 - _FREAK_GAPS / shares.sum(), 0.5)
    return np.minimum(sizes, _quantile(sizes, level, shares))


def _quantile(values: Floats, level: float, shares: Floats) -> float:
    """As `numpy.quantile` with weights, which takes several times as long."""
    order = values.argsort()
    below = shares[order].cumsum()
    return values.item(order[min(int(below.searchsorted(level * below[-1])), len(order) - 1)])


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
    ratio = _quantile(sizes / expected, _COVERED, shares)
    least_factor, most_factor = _SIGMA_FACTORS
    most_factor *= min(usual / (shares @ _winsorized(expected, shares) / gaps), 1)
    factor = max(min(ratio / 2, most_factor), least_factor) * (1 + 1 / (gaps + 1))
    weights = np.ones(len(means))  # for a term that no hidden gap has shown
    weights[is_seen] = factor * parts / means[is_seen]
    weights[0] += 0.5 / (gaps + 1)  # so that a lucky run of exact fills leaves an error bar
    return weights
