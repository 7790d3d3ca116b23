"""What every way of filling has in common.

Inside this package a table is channels by rows, in standard deviations from each channel's mean,
with NaN where a cell is lost.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle, pairwise
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats, Integers

HIDDEN_SHARE = 0.15  # of the cells in a trial; with more, the gaps would run together
FOLDS = 4
_ROWS_A_ROUND, _MOST_ROUNDS = 2000, 4  # in a round, each fold gets one stretch of rows


class Completion(NamedTuple):
    """Both have the shape of the table. Only the entries of its lost cells count."""

    values: Floats
    variance: Floats  # infinite if the method has no model of its own error


Method = Callable[[Floats], Completion]


class FillCandidate(NamedTuple):
    name: str
    channels: list[int]  # those that it takes and fills
    fill: Method
    trial: Method  # for the table that it was fitted to; no cell is filled by a fit to its value


def folds_of(rows: int, folds: int = FOLDS) -> Integers:
    """For cross-validation: the fold of each row. They take turns, since a sensor may drift."""
    rounds = min(max(rows // _ROWS_A_ROUND, 1), _MOST_ROUNDS)
    return np.arange(rows) * (folds * rounds) // rows % folds


def cross_validated(fits: Sequence[Method], rows: int, margin: int) -> Method:
    """Fit k was made without fold k, and fills just that one."""
    edges = np.flatnonzero(np.diff(folds_of(rows), prepend=-1, append=-1))
    return partial(in_sections, fits, edges.tolist(), margin)


def in_sections(
    methods: Sequence[Method], edges: Sequence[int], margin: int, table: Floats
) -> Completion:
    """The methods take turns to fill the rows between two edges, and see `margin` rows more."""
    whole = Completion(np.empty(table.shape), np.empty(table.shape))
    for method, (start, stop) in zip(cycle(methods), pairwise(edges)):
        first = max(start - margin, 0)
        section = method(table[:, first : stop + margin])
        for target, source in zip(whole, section, strict=True):
            target[:, start:stop] = source[:, start - first : stop - first]
    return whole
