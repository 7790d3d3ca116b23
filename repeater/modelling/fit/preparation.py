"""From a recording as it came to a signal of a size that suits the fit."""

from os import PathLike

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError
from chaoslink.readings.views.recording import require_dt
from chaoslink.signals.period import correlation_periods
from chaoslink.signals.samples import varies
from chaoslink.signals.spikes import without_spikes
from chaoslink.stream.protocol.limits import MAX_VALUE
from repeater.modelling.fit.settings import FitSettings
from repeater.modelling.fit.signal import RecordedSignal, averaged, wrapped
from repeater.modelling.recordings import RecordingLike, samples_of

_FEWEST = 100  # samples; fewer cannot hold the oscillations that a fit needs
_FEWEST_PERIODS = 6, 1.5  # oscillations to fit (half go to synchronizing), and to test one gap
_FINEST = 120  # samples an oscillation; from twice as many on, they are averaged
_MOST_PERIODS, _MOST_SAMPLES = 600, 40_000
"""More of either would slow the fit and hardly sharpen it."""
_ALWAYS_USED = 10_000  # samples that are cheap to fit, however many oscillations they hold
_PERIOD_SAMPLES = 1 << 21  # from which the period is measured, which bounds its FFT


def prepare(
    data: RecordingLike, settings: FitSettings, notes: list[str], turn: float = 0.0
) -> tuple[RecordedSignal, int, float]:
    """The signal, how many of its samples to fit, and the recording's own dt."""
    samples, dt = _samples(data, settings)
    seen = np.flatnonzero(np.abs(samples) <= MAX_VALUE)
    if len(seen) < _FEWEST:
        raise InputError(f"the recording has {len(seen)} samples; a fit needs at least {_FEWEST}")
    samples = np.where(np.abs(samples) <= MAX_VALUE, samples, np.nan)[seen[0] : seen[-1] + 1]
    samples = without_spikes(wrapped(samples, turn))
    if spikes := len(seen) - int(np.isfinite(samples).sum()):
        notes.append(f"readings that stand out as spikes count as lost ({spikes:,})")
    if not varies(samples):
        raise InputError("the recording is constant; check the sensor, or give another --column")
    period = correlation_periods(samples[:_PERIOD_SAMPLES])[0]
    count = max(1, min(int(period / _FINEST), len(samples) // (10 * _FEWEST)))
    if count > 1:
        samples, period = averaged(samples, count, turn), period / count
        notes.append(f"the fit and its test use the mean of every {count:,} samples")
    most = round(min(max(_MOST_PERIODS * period, _ALWAYS_USED), _MOST_SAMPLES))
    if np.isfinite(samples).sum() > most:
        samples = samples[: np.flatnonzero(np.isfinite(samples))[most]]
        notes.append(f"the first {count * len(samples):,} samples were enough")
    seen = np.flatnonzero(np.isfinite(samples))
    split = int(seen[round((1 - settings.holdout) * len(seen))])
    if split < _FEWEST_PERIODS[0] * period or len(samples) - split < _FEWEST_PERIODS[1] * period:
        raise InputError(
            f"the recording has about {len(samples) / period:.2g} oscillations, too few to fit and "
            "to test; record 30 or more, or check --column and --holdout"
        )
    return RecordedSignal.of(samples, count * dt, turn), split, dt


def _samples(data: RecordingLike, settings: FitSettings) -> tuple[Floats, float]:
    samples, dt = samples_of(data, settings)
    if isinstance(data, str | PathLike):
        return samples, require_dt(dt, data)
    if dt is None:
        raise InputError("the samples have no time; give the time between them as dt")
    return samples, dt
