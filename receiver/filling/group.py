"""Fills a few channels together: fits the candidates, weighs them in trials, and blends them."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers
from chaoslink.signals.period import spectral_period
from chaoslink.signals.samples import varies
from receiver.filling.blend import SHORT_GAP, Fills, is_too_long
from receiver.filling.candidate import Completion, FillCandidate
from receiver.filling.fitting import FEWEST_READINGS, linear_candidate
from receiver.filling.interpolation import by_curve, interpolate, interpolators
from receiver.filling.learned import nonlinear_period, trained_candidates
from receiver.filling.scaling import Scaling
from receiver.filling.trials import CandidateValues, FillScore, GapTrials

_BLOCK, _BLOCKS = 4096, 8  # of a longer table, so many blocks of rows are learned from
_SEAM = 256  # rows that are blanked between two such blocks
_FEWEST_TO_LEARN = 500  # readings
_UNEVEN = 0.05  # share by which the times' steps may differ and still be even
_WORTHWHILE = 0.99  # of the error, to which a costly candidate must lower it


class FilledChannel(NamedTuple):
    """The arrays are of its lost cells."""

    fills: Fills
    too_long: Flags
    score: FillScore | None


class ChannelGroup:
    def __init__(
        self, table: Floats, lost: Flags, scalings: Sequence[Scaling], times: Floats | None,
        random: np.random.Generator,
    ) -> None:  # fmt: skip
        """`lost` are the cells to fill. The table lacks those, and its spikes too."""
        self._scalings, self._times, self._random = scalings, times, random
        self._rows = _rows_to_learn_from(lost)
        self._sample = table[:, self._rows]
        for seam in np.flatnonzero(np.diff(self._rows) > 1):
            self._sample[:, seam + 1 :][:, :_SEAM] = np.nan
        self._trials = GapTrials(self._sample, lost[:, self._rows], scalings, random)
        self._real = CandidateValues(table, lost, scalings)
        self._periods = {
            channel: spectral_period(y)
            for channel, y in enumerate(self._sample)
            if np.count_nonzero(~np.isnan(y)) >= FEWEST_READINGS and varies(y)
        }
        self._joint: FillCandidate | None = None

    def fit_jointly(self) -> None:
        if len(channels := list(self._periods)) > 1:
            period = sorted(self._periods.values())[(len(channels) - 1) // 2]
            name = "linear model of all channels"
            self._joint = linear_candidate(name, self._sample, channels, period, self._random)
        if self._joint:
            self._adopt(self._joint)

    def fill(self, channel: int) -> FilledChannel:
        names = [self._adopt(candidate) for candidate in self._own_candidates(channel)]
        if self._joint and channel in self._joint.channels:
            names.append(self._joint.name)
        blend, score = self._trials.weigh(channel, names)
        proposals = self._real.proposals(channel, names)
        fills = blend.apply(proposals)
        for candidate in self._learned_candidates(channel, fills) if score else ():
            self._trials.add(candidate)
            new_blend, new_score = self._trials.weigh(channel, [*names, candidate.name])
            if score and new_score and new_score.error < _WORTHWHILE * score.error:
                self._real.add(candidate.name, candidate.channels, candidate.fill)
                names.append(candidate.name)
                proposals = self._real.proposals(channel, names)
                fills, score = new_blend.apply(proposals), new_score
        self._real.found[channel].clear()
        return FilledChannel(fills, self._too_long(channel, fills, proposals.deviation), score)

    def _adopt(self, candidate: FillCandidate) -> str:
        self._trials.add(candidate)
        self._real.add(candidate.name, candidate.channels, candidate.fill)
        return candidate.name

    def _own_candidates(self, channel: int) -> Iterator[FillCandidate]:
        yield from interpolators(channel)
        times = self._times
        if times is not None and np.ptp(steps := np.diff(times)) > _UNEVEN * steps.mean():
            fill, trial = (
                partial(by_curve, np.interp, times=t) for t in (times, times[self._rows])
            )
            yield FillCandidate("straight line in time", [channel], fill, trial)
        if period := self._periods.get(channel):
            found = linear_candidate("linear model", self._sample, [channel], period, self._random)
            yield from filter(None, [found])

    def _learned_candidates(self, channel: int, best: Fills) -> list[FillCandidate]:
        """`best` are the fills of the others."""
        y = self._sample[channel]
        if channel not in self._periods or np.count_nonzero(~np.isnan(y)) < _FEWEST_TO_LEARN:
            return []
        values = interpolate(self._real.table[[channel]])[0]
        variance, places = np.zeros(len(values)), self._real.places[channel]
        values[places], variance[places] = best.values, best.sigma**2
        filled = Completion(values[self._rows], variance[self._rows])
        period = nonlinear_period(y, self._trials.example(channel), filled, self._random)
        return trained_candidates(channel, y, period, self._random) if period else []

    def _too_long(self, channel: int, fills: Fills, deviation: Floats) -> Flags:
        places = self._real.places[channel]
        edges = np.flatnonzero(np.diff(places, prepend=-2, append=-2) != 1)
        too_long = np.zeros(len(places), np.bool_)
        for gap in np.flatnonzero(np.diff(edges) > SHORT_GAP):
            own = slice(edges[gap], edges[gap + 1])
            too_long[own] = is_too_long(own.stop - own.start, fills.sigma[own], deviation[own])
        return too_long


def _rows_to_learn_from(lost: Flags) -> Integers:
    """All, or blocks that are spread evenly over those with both gaps and readings."""
    rows = np.arange(lost.shape[1])
    if len(rows) <= _BLOCK * _BLOCKS:
        return rows
    counts = np.add.reduceat(lost, rows[::_BLOCK], axis=1, dtype=np.int64)
    mixed = np.flatnonzero(((counts > 0) & (counts < _BLOCK)).any(axis=0))
    if len(mixed) > _BLOCKS:
        chosen = mixed[np.linspace(0, len(mixed) - 1, _BLOCKS).round().astype(np.int64)]
    else:  # those, and the nearest others with readings
        blocks = np.flatnonzero((counts < _BLOCK).any(axis=0))
        distances = np.abs(blocks[:, None] - mixed).min(axis=1, initial=len(rows))
        chosen = blocks[np.argsort(distances, kind="stable")[:_BLOCKS]]
    return rows[np.isin(rows // _BLOCK, chosen)]
