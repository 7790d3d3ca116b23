"""Blends the candidates' values in a gap, and gives error bars. `stacking.py` finds the weights.

Gaps fall into classes by length, each twice as long as the one before. They also fall into four
kinds: the signal moves, or stands still as when a sensor freezes or saturates; and the gap is
closed, or open because it has a reading on one side only. Each kind and class has its own weights.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from chaoslink.arrays import Floats, Integers
from receiver.filling.proposals import Proposals

SHORT_GAP = 64  # samples; such a gap is always worth filling
KINDS, OPEN = 4, 2  # an open gap's kind is so much above that of a closed one
TERMS = 6  # of an error's size

_SIGMA_RANGE = 1e-12, 2.0  # standard deviations; it is more only if a gap's ends are far apart
_STILL_SIGMA = 1e-3  # standard deviations; a signal that stands still may yet move in a gap
_LIKE_THE_MEAN = 0.85  # standard deviations; a fill that is so unsure gains next to nothing


class Fills(NamedTuple):
    values: Floats
    sigma: Floats


def length_class(lengths: Integers) -> Integers:
    """0 for a gap of 1, 1 for 2 and 3, and so on."""
    classes: Integers = np.frexp(lengths)[1] - 1
    return classes


def is_too_long(length: int, sigma: Floats, deviation: Floats) -> bool:
    """Of one gap: whether the error bars and the models agree that the mean would do as well."""
    return length > SHORT_GAP and bool(min(sigma.mean(), deviation.mean()) > _LIKE_THE_MEAN)


def kinds_of(proposals: Proposals) -> Integers:
    kinds: Integers = proposals.is_still + OPEN * proposals.is_open
    return kinds


def blended(proposals: Proposals, weights: Floats) -> tuple[Floats, Floats]:
    """The values, and the terms of their error's size. The last candidates may have no weights."""
    candidates = proposals.values[:, : weights.shape[1]]
    terms = np.empty((len(weights), TERMS))
    values = np.vecdot(weights, candidates)
    terms[:, 0], terms[:, 1:4] = proposals.deviation, proposals.liveliness
    terms[:, 4] = proposals.rise
    terms[:, 5] = np.vecdot(weights, np.abs(candidates - values[:, None]))  # their disagreement
    return values, terms


class GapBlend(NamedTuple):
    """For one channel or more. A gap beyond the last class counts as one of that class."""

    weights: Floats  # channels by kinds by classes by candidates
    sigma_weights: Floats  # channels by kinds by classes by terms
    tested: Integers  # channels by kinds: how many classes the hidden gaps reached

    @classmethod
    def join(cls, blends: Sequence[Self]) -> Self:
        """With the channels of all of them."""
        classes, candidates = np.max([blend.weights.shape[2:] for blend in blends], axis=0)

        def padded(weights: Floats, columns: int) -> Floats:
            wider = np.zeros((*weights.shape[:2], classes, columns))
            own = np.minimum(np.arange(classes), weights.shape[2] - 1)
            wider[..., : weights.shape[3]] = weights[:, :, own]
            return wider

        return cls(
            np.concatenate([padded(blend.weights, candidates) for blend in blends]),
            np.concatenate([padded(blend.sigma_weights, TERMS) for blend in blends]),
            np.concatenate([blend.tested for blend in blends]),
        )

    def weights_for(self, proposals: Proposals) -> Floats:
        """Samples by candidates, in the first channel."""
        classes = np.minimum(length_class(proposals.lengths), self.weights.shape[2] - 1)
        weights: Floats = self.weights[0, kinds_of(proposals), classes]
        return weights

    def apply(self, proposals: Proposals, channels: Integers | int = 0) -> Fills:
        """`channels` has that of each sample."""
        least, most = _SIGMA_RANGE
        kinds, classes = kinds_of(proposals), length_class(proposals.lengths)
        own = channels, kinds, np.minimum(classes, self.weights.shape[2] - 1)
        values, terms = blended(proposals, self.weights[own])
        sigma = np.vecdot(terms, self.sigma_weights[own])
        sigma = np.minimum(sigma, np.maximum(most, 4 * proposals.rise))
        is_untested = classes >= self.tested[channels, kinds]
        np.maximum(sigma, np.minimum(proposals.deviation, most), out=sigma, where=is_untested)
        return Fills(values, sigma + (least + _STILL_SIGMA * proposals.is_still))


UNTESTED = GapBlend(
    np.ones((1, KINDS, 1, 1)),
    np.tile([0.0, 0, 0, 0, 1, 0], (1, KINDS, 1, 1)),
    np.zeros((1, KINDS), np.int64),
)
"""The straight line, which beyond the last reading holds it."""
