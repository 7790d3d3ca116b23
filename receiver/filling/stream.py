"""Fills the gaps of one channel as they close, from the readings that have come by then.

It needs no training time. It starts with straight lines, and fits a linear model to the latest
readings each time that their number has doubled. Whenever a gap closes, it hides one of the same
shape in the recent past, and so learns how to weigh the candidates. All of that follows sample
numbers, so the same stream always gives the same fills.
"""

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats, Integers
from chaoslink.seeds import generator
from chaoslink.signals.period import spectral_period
from chaoslink.signals.samples import varies
from receiver.filling.autoregression import Autoregression
from receiver.filling.blend import SHORT_GAP, Fills, length_class
from receiver.filling.fitting import FEWEST_READINGS, LIVE_SIZE, choose_lags, fit_autoregression
from receiver.filling.prediction import PredictionBlend
from receiver.filling.window_group import OWN, GroupFiller, WindowModel
from receiver.filling.window_scaling import WindowScaling
from receiver.filling.window_trials import HiddenCells, try_window

HISTORY = 4096  # samples before a gap that are of use
_YOUNGEST_FIT, _OLDEST_FIT = 64, 1 << 16  # samples after which a fit may be replaced, and must be
_HELD_OUT = 512  # latest samples that trials use and the fit does not; a quarter at most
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
    cells: HiddenCells
    position: int  # of the stream, when it was made


class _Fit:
    """The candidates from one fit, and the trials that they have had since."""

    def __init__(self, samples: Floats, position: int) -> None:
        self._position = position
        scaling, (scaled,) = WindowScaling.of(samples[None])
        self._model = _linear_model(scaled[: len(samples) - min(len(samples) // 4, _HELD_OUT)])
        models = (WindowModel(OWN, np.arange(1), self._model),) if self._model else ()
        self._filler = GroupFiller(scaling, np.zeros(1, np.bool_), models)
        self._context = self._filler.context
        self._trials: dict[int, deque[_Trial]] = defaultdict(lambda: deque(maxlen=_MOST_TRIALS))
        self._tried = self._weighing_due = 0
        self._responses: dict[int, Floats] = {}  # by length, for short gaps

    def is_stale(self, gap: ClosedGap) -> bool:
        """Once the stream has doubled; sooner if the signal had not moved, or has moved far."""
        age, reading = gap.position - self._position, gap.samples.item(gap.stop)
        has_left = not self._filler.scaling.low[0] <= reading <= self._filler.scaling.high[0]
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
            begin = min(first, self._context)
            window = samples[None, first - begin : first + length + after]
            hidden = np.zeros(window.shape, np.bool_)
            hidden[0, begin : begin + length] = True
            if cells := try_window(self._filler, window, hidden, begin, begin + length):
                trials.append(_Trial(cells, gap.position))
                self._tried += 1
        if len(places) and trials and (wanted > 1 or self._tried >= self._weighing_due):
            made = [trial.cells for own in self._trials.values() for trial in own]
            blend = HiddenCells.join(made).weigh([model.place for model in self._filler.models])
            self._filler = self._filler._replace(blend=blend)
            self._weighing_due = self._tried + min(len(made) // 2, _TRIALS_A_WEIGHING)

    def fill(self, gap: ClosedGap) -> tuple[Fills, bool]:
        first = max(gap.start - self._context, 0)
        window = gap.samples[None, first:]
        _, (values, sigma), too_long = self._filler.fill(
            window, gap.start - first, gap.stop - first
        )
        return Fills(values, np.hypot(sigma, gap.upstream)), too_long.item(0)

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


def _linear_model(scaled: Floats) -> Autoregression | None:
    if np.count_nonzero(~np.isnan(scaled)) < FEWEST_READINGS or not varies(scaled):
        return None
    lags = choose_lags(scaled[None], spectral_period(scaled), *LIVE_SIZE)
    if not len(lags):
        return None
    return fit_autoregression(scaled[None], lags, generator(0, "fit")).model()


def _places_to_hide(samples: Floats, length: int, after: int) -> Integers:
    """Recent ones, at which a gap of this length would have a reading on each side and within."""
    reach = max(min(len(samples) // 4, _HELD_OUT), _FEWEST_TRIALS * length) + after
    firsts = np.arange(max(len(samples) - length - reach, 1), len(samples) - length - after + 1)
    known = ~np.isnan(samples)
    return firsts[known[firsts - 1] & known[firsts] & known[firsts + length]]
