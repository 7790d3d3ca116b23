"""Fills the gaps of one channel as they close, from the readings that have come by then.

It needs no training time. It starts with straight lines, and fits a linear model to the latest
readings each time that their number has doubled. Whenever a gap closes, it hides one of the same
shape in the recent past, and so learns how to weigh the candidates. All of that follows sample
numbers, so the same stream always gives the same fills.
"""

from collections import defaultdict, deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats, Integers
from chaoslink.seeds import generator
from chaoslink.signals.period import spectral_period
from chaoslink.signals.samples import varies
from receiver.filling.autoregression import Autoregression
from receiver.filling.blend import SHORT_GAP, UNTESTED, Fills, fit_blend, is_too_long, length_class
from receiver.filling.candidate import Completion
from receiver.filling.fitting import FEWEST_READINGS, choose_lags, fit_autoregression
from receiver.filling.interpolation import CURVES, LINE, NEAREST
from receiver.filling.prediction import PredictionBlend
from receiver.filling.proposals import Proposals, proposals_for
from receiver.filling.scaling import Scaling

HISTORY = 4096  # samples before a gap that are of use
_COEFFICIENTS, _LONGEST_LAG = 40, 64  # of the linear model; more would hold the stream up
_YOUNGEST_FIT, _OLDEST_FIT = 64, 1 << 16  # samples after which a fit may be replaced, and must be
_HELD_OUT = 512  # latest samples that trials use and the fit does not; a quarter at most
_CONTEXT = 32  # samples before a gap that the candidates see, besides those that the lags need
_FEWEST_TRIALS, _MOST_TRIALS = 12, 256  # for each class of length
_RECENT = 0.75  # share of the stream, before which trials no longer count
_TRIALS_A_WEIGHING = 64  # at most; until then, it is done whenever their number has grown by half


class ClosedGap(NamedTuple):
    """A gap with a reading on each side."""

    samples: Floats  # up to HISTORY before it, its own NaN, and those that came with its end
    start: int
    stop: int
    position: int  # how many samples the stream has had, up to the last of these
    upstream: float = 0.0  # the error that a relay has declared in the readings at its ends
    prediction: Fills | None = None  # a receiver's, of the gap and of the reading that ends it


class StreamFiller:
    def __init__(self) -> None:
        self._fit: _Fit | None = None
        self._predictions = PredictionBlend()
        self._random = generator(0, "fill")

    def fill(self, gap: ClosedGap) -> tuple[Fills, bool]:
        """Also says whether the gap is too long, so that the mean would do as well."""
        with np.errstate(all="ignore"):
            is_needed = not self._predictions.is_far_ahead
            if self._fit is None or (is_needed and self._fit.is_stale(gap)):
                self._fit = _Fit(gap.samples, gap.position)
            if is_needed:
                self._fit.try_like(gap, self._random)
            fills, too_long = self._fit.fill(gap)
            if gap.prediction:
                response = self._fit.response(gap.stop - gap.start)
                reading = gap.samples.item(gap.stop)
                fills = self._predictions.blend(fills, response, gap.prediction, reading)
        return fills, too_long


def compile_filling() -> None:
    """So that no gap has to wait for the compiler."""
    samples = np.sin(np.arange(64.0))
    samples[60] = np.nan
    StreamFiller().fill(ClosedGap(samples, 60, 61, len(samples)))


class _Trial(NamedTuple):
    proposals: Proposals
    truth: Floats
    position: int  # of the stream, when it was made


class _Fit:
    """The candidates from one fit, and the trials that they have had since."""

    def __init__(self, samples: Floats, position: int) -> None:
        self._position = position
        self._scaling, scaled = Scaling.of(samples)
        self._model = _linear_model(scaled[: len(samples) - min(len(samples) // 4, _HELD_OUT)])
        self._context = _CONTEXT + (2 * self._model.order if self._model else 0)
        self._trials: dict[int, deque[_Trial]] = defaultdict(lambda: deque(maxlen=_MOST_TRIALS))
        self._tried = self._weighing_due = 0
        self._blend = UNTESTED
        self._responses: dict[int, Floats] = {}  # by length, for short gaps

    def is_stale(self, gap: ClosedGap) -> bool:
        """Once the stream has doubled; sooner if the signal had not moved, or has moved far."""
        age, reading = gap.position - self._position, gap.samples.item(gap.stop)
        has_left = not self._scaling.low <= reading <= self._scaling.high
        if has_left or self._model is None:
            return age >= min(self._position, _YOUNGEST_FIT)
        return age >= min(self._position, _OLDEST_FIT)

    def try_like(self, gap: ClosedGap, random: np.random.Generator) -> None:
        """Hide a gap like this one; several, if few of its length have been tried."""
        samples, start, stop = gap[:3]
        length, after = min(stop - start, max(start // 4, 1)), len(samples) - stop
        for own in self._trials.values():
            while own and own[0].position < _RECENT * gap.position:
                own.popleft()
        trials = self._trials[int(length_class(np.array(length)))]
        if len(trials) == _MOST_TRIALS and random.random() < 0.75:
            return
        wanted = max(_FEWEST_TRIALS - len(trials), 1)
        places = _places_to_hide(samples, length, after)
        for first in random.choice(places, min(wanted, len(places)), replace=False):
            window = samples[max(first - self._context, 0) : first + length + after]
            begin = min(first, self._context)
            scaled = self._scaling.scaled(window)
            hidden = begin + np.flatnonzero(~np.isnan(scaled[begin : begin + length]))
            truth, scaled[hidden] = scaled[hidden], np.nan
            proposals = self._proposals(scaled, hidden, self._holding(window))
            trials.append(_Trial(proposals, truth, gap.position))
            self._tried += 1
        if len(places) and (wanted > 1 or self._tried >= self._weighing_due):
            made = [trial for own in self._trials.values() for trial in own]
            truth = np.concatenate([trial.truth for trial in made])
            self._blend = fit_blend(Proposals.join([trial.proposals for trial in made]), truth)
            self._weighing_due = self._tried + min(len(made) // 2, _TRIALS_A_WEIGHING)

    def fill(self, gap: ClosedGap) -> tuple[Fills, bool]:
        first = max(gap.start - self._context, 0)
        scaling = self._holding(window := gap.samples[first:])
        lost = np.arange(gap.start, gap.stop) - first
        proposals = self._proposals(scaling.scaled(window), lost, scaling)
        values, sigma = self._blend.apply(proposals)
        fills = Fills(scaling.restored(values), np.hypot(scaling.deviation * sigma, gap.upstream))
        return fills, is_too_long(sigma, proposals.deviation)

    def response(self, length: int) -> Floats:
        """How far each sample of a gap moves with the reading that ends it."""
        if self._model is None:
            return np.arange(1, length + 1) / (length + 1)
        if (known := self._responses.get(length)) is not None:
            return known
        found = self._model.response(length)
        if length <= SHORT_GAP:
            self._responses[length] = found
        return found

    def _holding(self, window: Floats) -> Scaling:
        """With limits that hold these readings, which may have drifted since the fit."""
        low, high = float(np.fmin.reduce(window)), float(np.fmax.reduce(window))
        scaling = self._scaling
        if scaling.low <= low and high <= scaling.high:
            return scaling
        return replace(scaling, low=min(scaling.low, low), high=max(scaling.high, high))

    def _proposals(self, scaled: Floats, lost: Integers, scaling: Scaling) -> Proposals:
        known, no_variance = np.flatnonzero(~np.isnan(scaled)), np.full(len(lost), np.inf)
        places = lost.astype(np.float64), known.astype(np.float64)
        curves = (CURVES[name](*places, scaled[known]) for name in (LINE, NEAREST))
        found = [Completion(values, no_variance) for values in curves]
        if self._model and len(scaled) > self._model.order:
            values, variance = self._model.fill_after_start(scaled[None])
            found.append(Completion(scaling.bounded(values[0, lost]), variance[0, lost]))
        elif self._model:
            found.append(found[0])
        return proposals_for(scaled, lost, found)


def _linear_model(scaled: Floats) -> Autoregression | None:
    if np.count_nonzero(~np.isnan(scaled)) < FEWEST_READINGS or not varies(scaled):
        return None
    lags = choose_lags(scaled[None], spectral_period(scaled), _COEFFICIENTS, _LONGEST_LAG)
    if not len(lags):
        return None
    return fit_autoregression(scaled[None], lags, generator(0, "fit")).model()


def _places_to_hide(samples: Floats, length: int, after: int) -> Integers:
    """Recent ones, at which a gap of this length would have a reading on each side and within."""
    reach = max(min(len(samples) // 4, _HELD_OUT), _FEWEST_TRIALS * length) + after
    firsts = np.arange(max(len(samples) - length - reach, 1), len(samples) - length - after + 1)
    known = ~np.isnan(samples)
    return firsts[known[firsts - 1] & known[firsts] & known[firsts + length]]
