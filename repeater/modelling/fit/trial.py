"""Try a fitted model as its user will: in an ordinary Receiver."""

import warnings
from dataclasses import dataclass

import numpy as np

from chaoslink.arrays import Floats, Integers
from chaoslink.errors import ModelWarning
from chaoslink.stream.protocol.telemetry import LockState
from receiver.core import Receiver
from repeater.modelling.fit.model import Model
from repeater.modelling.fit.settings import FitSettings
from repeater.modelling.fit.signal import RecordedSignal
from repeater.modelling.fit.template import Template

_STARTS = 150  # forecasts, whose mean error is then steady to about a tenth
_FEWEST_PAIRS = 10  # of seen neighbours; with fewer, a forecast may start on a lost sample
_LARGEST_MISS = 1e6  # standard deviations; it keeps the mean finite after a blow-up
_WELL_COVERED = 0.2  # the share of forecasts that must reach a lead for its error to count


def open_receiver(template: Template, model: Model, dt: float, settings: FitSettings) -> Receiver:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # the fit's own report says what matters
        text = template.opened_text(model.values, model.start)
        return Receiver(text, dt, law=settings.law, seed=settings.seed)


def forecast_starts(samples: Floats, first: int) -> Integers:
    """Places from `first` on at which to cut the signal off, each just after a seen sample."""
    places = first + np.flatnonzero(np.isfinite(samples[first - 1 : -1] + samples[first:]))
    if len(places) < _FEWEST_PAIRS:
        places = first + np.flatnonzero(np.isfinite(samples[first - 1 : -1]))
    return np.unique(places[np.linspace(0, len(places) - 1, _STARTS).astype(int)])


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Row i goes on from starts[i] with no further sample."""

    signal: RecordedSignal
    starts: Integers
    runs: Floats

    def misses(self) -> Floats:
        """In standard deviations of the signal; NaN where the recording has no sample."""
        leads = np.arange(self.runs.shape[1])
        padded = np.concatenate((self.signal.samples, np.full(len(leads), np.nan)))
        runs = np.nan_to_num(self.runs, nan=np.inf)
        misses: Floats = np.abs(self.signal.scaled(runs - padded[self.starts[:, None] + leads]))
        return np.minimum(misses, _LARGEST_MISS)

    def error(self, leads: int) -> float:
        """The error inside gaps of this many samples."""
        return float(np.nanmean(self.misses()[:, :leads]))

    def growth(self) -> Floats:
        """The error at each lead, as far as the recording reaches."""
        misses = self.misses()
        counts = np.isfinite(misses).sum(axis=0)
        leads = np.flatnonzero(counts >= _WELL_COVERED * counts.max())
        errors = np.nansum(misses, axis=0)[leads] / counts[leads]
        return np.asarray(np.interp(np.arange(leads[-1] + 1), leads, errors))


@dataclass(frozen=True, eq=False)
class ReceiverTest:
    forecasts: Forecasts
    estimates: Floats  # of every sample, with no gap made
    locked: float  # the share of the samples from the first start on


def run_receiver(
    receiver: Receiver, signal: RecordedSignal, starts: Integers, leads: int
) -> ReceiverTest:
    runs, parts = np.empty((len(starts), leads)), []
    for i, block in enumerate(np.split(signal.samples, starts)):
        parts.append(receiver.track(block))
        if i < len(starts):
            runs[i] = receiver.copy().feed(np.full(leads, np.nan))
    states = np.concatenate([part.state for part in parts[1:]])
    seen = np.isfinite(signal.samples[starts[0] :])
    return ReceiverTest(
        Forecasts(signal, starts, runs),
        np.concatenate([part.estimate for part in parts]),
        float(np.mean(states[seen] != LockState.SEARCHING)),
    )
