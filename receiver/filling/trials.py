"""Hides readings in gaps like a table's own, and has the candidates fill them."""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple, Self

import numpy as np

from chaoslink.arrays import Flags, Floats, stretches
from receiver.filling.blend import UNTESTED, GapBlend
from receiver.filling.candidate import HIDDEN_SHARE, Completion, FillCandidate, Method
from receiver.filling.proposals import Proposals, proposals_for
from receiver.filling.scaling import Scaling
from receiver.filling.stacking import fit_blend

_PATTERNS, _ENOUGH_ROWS = (5, 8), 4000  # fewest and most; in all patterns together
_REACH = 256, 5  # rows, and longest gaps, by which trials go beyond the part that has gaps


class FillScore(NamedTuple):
    """How one channel was filled in gaps that were hidden in it."""

    error: float  # mean absolute
    line_error: float  # of straight lines in the same gaps
    covered: float  # the share within 2 sigma
    method: str  # the candidate with the most weight

    def times(self, factor: float) -> Self:
        """In other units."""
        return self._replace(error=factor * self.error, line_error=factor * self.line_error)


class CandidateValues:
    """A table, and what each candidate makes of some of its lost cells."""

    def __init__(self, table: Floats, wanted: Flags, scalings: Sequence[Scaling]) -> None:
        self.table, self._scalings = table, scalings
        self.places = [np.flatnonzero(channel) for channel in wanted]
        self.found: list[dict[str, Completion]] = [{} for _ in table]  # by channel and name

    def add(self, name: str, channels: list[int], method: Method) -> None:
        if not any(len(self.places[channel]) for channel in channels):
            values = variance = np.empty((len(channels), 0))
        else:
            values, variance = method(self.table[channels])
        for i, channel in enumerate(channels):
            places = self.places[channel]
            bounded = self._scalings[channel].bounded(values[i, places])
            self.found[channel][name] = Completion(bounded, variance[i, places])

    def proposals(self, channel: int, names: Sequence[str]) -> Proposals:
        found, places = [self.found[channel][name] for name in names], self.places[channel]
        values, variances = (np.array(columns).T for columns in zip(*found, strict=True))
        plain = proposals_for(self.table[channel][None], np.zeros_like(places), places)
        # No curve can say what comes after its end.
        if (forecast := plain.is_open & np.isfinite(variances).any(axis=1)).any():
            surest = np.nanargmin(variances[forecast], axis=1)
            values[forecast] = values[forecast, surest][:, None]
        return plain.with_models(values, variances)


class GapTrials:
    """Copies of a table, each with other readings hidden."""

    def __init__(
        self, table: Floats, lost: Flags, scalings: Sequence[Scaling], random: np.random.Generator
    ) -> None:
        """The gaps are such as those in `lost`."""
        self._table, known = table, ~np.isnan(table)
        before = known.cumsum(axis=1)
        inner = known & (before > 1) & (before < before[:, -1:])  # so every gap has two ends
        self._patterns: list[CandidateValues] = []
        for _ in range(np.clip(_ENOUGH_ROWS // table.shape[1], *_PATTERNS)):
            hidden = inner & pattern_like(lost, random)
            heard = np.where(hidden, np.nan, table)
            self._patterns.append(CandidateValues(heard, hidden, scalings))

    def example(self, channel: int) -> Floats:
        """With the readings of one pattern hidden."""
        return np.asarray(self._patterns[0].table[channel])

    def add(self, candidate: FillCandidate) -> None:
        for pattern in self._patterns:
            pattern.add(candidate.name, candidate.channels, candidate.trial)

    def weigh(self, channel: int, names: Sequence[str]) -> tuple[GapBlend, FillScore | None]:
        """The best blend of these candidates. It has no score if nothing could be hidden."""
        patterns = [pattern for pattern in self._patterns if len(pattern.places[channel])]
        if not patterns:
            return UNTESTED, None
        hidden = Proposals.join([pattern.proposals(channel, names) for pattern in patterns])
        truth = np.concatenate(
            [self._table[channel, pattern.places[channel]] for pattern in patterns]
        )
        readings = np.unique(np.concatenate([pattern.places[channel] for pattern in patterns]))
        repeats = len(truth) / len(readings)  # to hide a reading again adds little evidence
        blend = fit_blend(hidden, truth, 1 / (repeats * hidden.lengths))
        values, sigma = blend.apply(hidden)
        errors, line_errors = np.abs(values - truth), np.abs(hidden.values[:, 0] - truth)
        covered = float(np.mean(errors <= 2 * sigma))
        error, line_error = float(errors.mean()), float(line_errors.mean())
        heaviest = blend.weights_for(hidden).sum(axis=0).argmax()
        return blend, FillScore(error, line_error, covered, names[heaviest])


def pattern_like(lost: Flags, random: np.random.Generator) -> Flags:
    """Copies of each channel's gaps at random places, with what the others lost at the time."""
    hidden, lossy = np.zeros_like(lost), np.flatnonzero(lost.any(axis=0))
    cells_before = np.append(0, lost.sum(axis=0).cumsum())
    for channel in lost[lost.any(axis=1)]:
        starts, stops = stretches(channel)
        reach = max(_REACH[0], _REACH[1] * (stops - starts).max())
        first, stop = max(lossy[0] - reach, 0), min(lossy[-1] + reach, len(channel))
        budget = HIDDEN_SHARE * (stop - first)
        lengths = np.minimum(stops - starts, ceil(budget))
        cells_a_gap = np.mean(cells_before[starts + lengths] - cells_before[starts])
        chosen = random.integers(len(starts), size=ceil(budget / cells_a_gap))
        places = random.integers(first, stop - lengths[chosen] + 1)
        for start, length, place in zip(starts[chosen], lengths[chosen], places, strict=True):
            hidden[:, place : place + length] |= lost[:, start : start + length]
    return hidden
