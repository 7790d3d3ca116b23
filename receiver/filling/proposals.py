"""What there is to go by in a gap: the candidates' values, and the readings beside it."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers
from receiver.filling.candidate import Completion

_NEAR, _WIDE = 3, 32  # readings on each side of a gap


class Proposals(NamedTuple):
    """For some lost samples of one channel."""

    values: Floats  # samples by candidates; the first is the straight line
    deviation: Floats  # the least that a model states, or else that of a random walk
    lengths: Integers  # of each one's gap; twice the distance to the reading, if there is only one
    is_open: Flags  # there is a reading on one side only
    rise: Floats  # from one end of the gap to the other; less for a sample that is near an end
    # Samples by 3: how far a random walk would stray, if its steps were the signal's roughness near
    # the gap, its roughness more widely, and its speed.
    liveliness: Floats

    @property
    def is_still(self) -> Flags:
        """The readings near the gap are all the same."""
        return np.asarray(self.liveliness[:, -1] == 0)

    def select(self, which: Flags) -> Self:
        columns: list[Any] = [column[which] for column in self]
        return type(self)(*columns)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def proposals_for(channel: Floats, lost: Integers, found: Sequence[Completion]) -> Proposals:
    """`found` has what each candidate gives at the places `lost`. The channel has a reading."""
    known = np.flatnonzero(~np.isnan(channel))
    following = known.searchsorted(lost)
    left, right = np.maximum(following - 1, 0), np.minimum(following, len(known) - 1)
    before, after = np.abs(lost - known[left]), np.abs(known[right] - lost)
    share, is_open = before / (before + after), left == right
    readings, spacing = channel[known], known[1:] - known[:-1]
    slopes = (readings[1:] - readings[:-1]) / spacing
    rise = share * (1 - share) * np.abs(readings[right] - readings[left])

    values, variances = (np.array(columns).T for columns in zip(*found, strict=True))
    variance = np.fmin.reduce(variances, axis=1)
    has_model = np.isfinite(variance)
    walk = np.where(is_open, before, share * after)  # a random walk's variance, with steps of 1
    if not has_model.all():
        step_variance = np.mean(slopes**2 * spacing) if len(slopes) else 1.0
        variance = np.where(has_model, variance, step_variance * walk)
    if (forecast := is_open & has_model).any():  # no curve can say what comes after its end
        surest = np.nanargmin(variances[forecast], axis=1)
        values[forecast] = values[forecast, surest][:, None]

    # Each reading's distance from the line through its neighbours, as the step of a random walk.
    roughness = np.abs(slopes[1:] - slopes[:-1]) / np.sqrt(1 / spacing[1:] + 1 / spacing[:-1])
    liveliness = np.sqrt(walk)[:, None] * np.array([
        _mean_around(roughness, left, _NEAR),
        _mean_around(roughness, left, _WIDE),
        _mean_around(np.abs(slopes), left, _NEAR),
    ]).T  # fmt: skip
    return Proposals(values, np.sqrt(variance), before + after - 1, is_open, rise, liveliness)


def _mean_around(values: Floats, centres: Integers, reach: int) -> Floats:
    sums = np.concatenate(([0.0], values.cumsum()))
    starts, stops = np.maximum(centres - reach, 0), np.minimum(centres + reach, len(values))
    means: Floats = (sums[stops] - sums[starts]) / np.maximum(stops - starts, 1)
    return means
