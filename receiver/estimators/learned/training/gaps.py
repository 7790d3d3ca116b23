"""The test that every choice is put to: gaps are cut into held-out samples, and predicted."""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple, Self

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers
from receiver.estimators.learned.model import LEAD_BINS, Scales, lead_bin
from receiver.estimators.learned.predictor import Predictor
from receiver.estimators.learned.training.passes import run_filter

# In oscillations. Together the first three lose about 30% of the samples.
_MEAN_BURST, _LONGEST_BURST, _MEAN_PAUSE = 1 / 2, 2, 7 / 6
_RUN_UP = 4  # oscillations that are given before anything is scored
_FEWEST_PER_BIN = 30  # samples; a bin with fewer is filled up with the mean of the one before


def bursts(count: int, period: float, random: np.random.Generator, lost: float = 0.0) -> Flags:
    """Which samples to lose. Where a share is `lost` already, the bursts come less often."""
    cycles = int(count / period) + 16  # more than fit
    pauses = random.geometric(min(1, (1 - lost) ** 2 / (_MEAN_PAUSE * period)), cycles)
    lengths = random.geometric(min(1, 1 / (_MEAN_BURST * period)), cycles)
    runs = np.column_stack((pauses, np.minimum(lengths, ceil(_LONGEST_BURST * period))))
    cut = np.repeat(np.tile([False, True], cycles), np.minimum(runs.ravel(), count))[:count]
    return np.pad(cut, (0, count - len(cut)))


def leads_of(y: Floats) -> Integers:
    """For each sample, how many were lost in a row just before it."""
    places = np.arange(len(y))
    last_arrived = np.maximum.accumulate(np.where(np.isfinite(y), places, -1))
    leads: Integers = places - 1 - np.append(-1, last_arrived[:-1])
    return leads


@dataclass(frozen=True, eq=False)
class GapTest:
    """Held-out samples several times over, each time with a run-up and other gaps."""

    received: Floats  # what a predictor is given
    scored: Integers  # the places in `received` that are held out, and whose true value is known
    truth: Floats  # this and the rest are per scored place
    leads: Integers
    in_gap: Flags

    @classmethod
    def of(cls, y: Floats, split: int, period: float, cuts: list[Flags]) -> Self:
        """Each of `cuts` marks the samples to lose, from `split` on."""
        run_up = min(split, ceil(_RUN_UP * period))
        truth = np.concatenate([y[split - run_up : split + len(cut)] for cut in cuts])
        held_out = np.concatenate([np.arange(-run_up, len(cut)) >= 0 for cut in cuts])
        lost = np.concatenate([np.pad(cut, (run_up, 0)) for cut in cuts])
        received, scored = (
            np.where(lost, np.nan, truth),
            np.flatnonzero(held_out & np.isfinite(truth)),
        )
        return cls(received, scored, truth[scored], leads_of(received)[scored], lost[scored])

    @classmethod
    def with_bursts(
        cls, y: Floats, split: int, period: float, samples: int, random: np.random.Generator
    ) -> Self:
        """As many patterns of loss as make about this many samples in all."""
        count, lost = len(y) - split, min(float(np.isnan(y[split:]).mean()), 0.5)
        patterns = ceil(samples / (count + _RUN_UP * period))
        cuts = [bursts(count, period, random, lost) for _ in range(patterns)]
        cuts[0][-1] = True  # so that there is a gap to score, however few the samples
        return cls.of(y, split, period, cuts)

    @classmethod
    def with_long_gaps(cls, y: Floats, split: int, period: float, length: int, gaps: int) -> Self:
        """About this many gaps of one length, at evenly spread places."""
        count = len(y) - split
        cycle = length + ceil(_RUN_UP * period)
        patterns = min(ceil(gaps / max(count / cycle, 1)), max(count - length, 1))
        firsts = np.arange(patterns) * min(cycle, max(count - length, 1)) // patterns
        places = np.arange(count)
        cuts = [((places - first) % cycle < length) & (places >= first) for first in firsts]
        return cls.of(y, split, period, cuts)

    def gap_error(self, estimate: Floats) -> float:
        """`estimate` is of the scored places."""
        return float(np.abs(estimate - self.truth)[self.in_gap].mean())

    def mean_by_lead(self, values: Floats) -> Floats:
        """The mean in each bin of leads."""
        bins = lead_bin(self.leads)
        counts, sums = np.bincount(bins, None, LEAD_BINS), np.bincount(bins, values, LEAD_BINS)
        means, before = np.empty(LEAD_BINS), values.mean()
        for i in range(LEAD_BINS):
            missing = max(_FEWEST_PER_BIN - counts[i], 0)
            means[i] = before = (sums[i] + missing * before) / (counts[i] + missing)
        return means


class ScoredPredictor(NamedTuple):
    """How a predictor did in a GapTest."""

    predictor: Predictor
    error: float  # in the gaps
    estimate: Floats  # per scored place
    deviation: Floats  # that the filter gave its own estimate
    innovations: Floats
    caution: float = 1.0  # the factor by which a blend takes its errors to be larger


def try_predictor(predictor: Predictor, test: GapTest, scales: Scales) -> ScoredPredictor:
    found = run_filter(predictor, test.received, scales)
    estimate, innovations = found.estimate[test.scored], found.innovation[test.scored]
    return ScoredPredictor(
        predictor=predictor,
        error=test.gap_error(estimate),
        estimate=estimate,
        deviation=np.sqrt(found.variance[test.scored]),
        innovations=innovations[np.isfinite(innovations)],
    )
