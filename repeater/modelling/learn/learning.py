"""The whole of `learn`: train on a recording's start, test on its end, and train on all of it."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError, RunError
from chaoslink.seeds import generator
from chaoslink.signals.period import spectral_period
from chaoslink.stream.protocol.limits import MAX_DT, MAX_VALUE, MIN_DT
from receiver.estimators.learned.model import LearnedModel
from receiver.estimators.learned.training.readings import can_learn, readings_of
from receiver.estimators.learned.training.train import THOROUGH, Trained, train
from repeater.lab.runs.progress import progress as progress_bar
from repeater.modelling.learn.assessment import assess
from repeater.modelling.learn.result import LearnResult
from repeater.modelling.recordings import RecordingLike, RecordingSettings, samples_of

log = logging.getLogger(__name__)

_FEWEST = 100  # readings
_MOST_OSCILLATIONS = 1500  # more hardly sharpen a model of this size
_USED = 60_000, 1 << 20  # samples: as many as are always used, and the most
_ENOUGH_OSCILLATIONS = 30
_FITS = 2 * (THOROUGH.recipes + 9)  # about as many as the two trainings make


def learn(
    recording: RecordingLike,
    dt: float | str | None = None,
    *,
    column: str | int | None = None,
    decimal: str | None = None,
    holdout: float | str | None = None,
    seed: int | None = None,
    progress: bool = False,
    **reading: Any,
) -> LearnResult:
    """Learn to predict a signal from a recording of it alone.

    Linear predictors, and kernel regressions on the signal's past, are tried in gaps cut into
    held-out samples, and the best are blended. The time scale is found from the signal.

    >>> learn("scope.csv").save("sensor.npz")
    >>> estimates = Receiver("sensor.npz").feed(samples)

    Parameters
    ----------
    recording : a path, a Recording, or samples with NaN where one is lost.
    dt : time between samples. Default: the recording's. A model with none accepts any stream's.
    column, decimal, and field, timestamp, counter, by, series, missing, lists : how to read a
        file, as in `read_recording`.
    holdout : the share at the end on which the report is measured. Default: 25%.
    seed : of every random choice. Default: 0.
    progress : show how far the work has come.
    """
    given = {"dt": dt, "column": column, "decimal": decimal, "holdout": holdout, "seed": seed}
    given |= reading
    settings = RecordingSettings.parse({name: v for name, v in given.items() if v is not None})
    return learn_with(recording, settings, progress)


def learn_with(recording: RecordingLike, settings: RecordingSettings, shown: bool) -> LearnResult:
    samples, dt = samples_of(recording, settings)
    if dt is not None and not MIN_DT <= dt <= MAX_DT:
        raise InputError(f"dt is {dt:g}; it must be between {MIN_DT:g} and {MAX_DT:g}")
    notes: list[str] = []
    readings = _usable(samples, notes)
    arrived = np.flatnonzero(np.isfinite(readings))
    split = int(arrived[int((1 - settings.holdout) * len(arrived))])
    start = readings_of(readings[:split])
    if not can_learn(start):
        raise InputError(
            "the part before the held-out one is constant or too short; record more, "
            "or lower --holdout"
        )
    if shown:
        log.info("learning from %s samples", f"{len(arrived):,}")
    random = generator(settings.seed, "learn")
    with progress_bar("learning", 0, _FITS, shown, "steps") as advance:
        steps = iter(range(_FITS))

        def on_fit() -> None:
            advance(next(steps, None) is not None)

        tested = _train(start, dt, random, None, on_fit)
        found = assess(tested, readings, split, random)
        model = _train(readings, dt, random, tested.model, on_fit).model
    if found.verdict == "cannot be predicted":  # a model with no horizon never locks
        model = replace(model, calibration=replace(model.calibration, horizon=0.0))
    if (oscillations := len(arrived) / model.scales.period) < _ENOUGH_OSCILLATIONS:
        notes.append(
            f"the recording has about {oscillations:.0f} oscillations, so the figures are rough; "
            f"record {_ENOUGH_OSCILLATIONS} or more"
        )
    if dt is None:
        notes.append("the samples have no time, so the model cannot check a stream's; give --dt")
    return LearnResult(**found._asdict(), learned=model, dt=dt, notes=tuple(notes))


def _usable(samples: Floats, notes: list[str]) -> Floats:
    """What to learn from: of a long recording its end, which is most like what follows."""
    arrived = np.flatnonzero(np.abs(samples) <= MAX_VALUE)
    if len(arrived) < _FEWEST:
        raise InputError(
            f"the recording has {len(arrived)} samples; learning needs at least {_FEWEST}"
        )
    always, most = _USED
    recent = samples[: arrived[-1] + 1][-most:]
    readings = readings_of(recent)
    if not can_learn(readings):
        raise InputError("the recording is constant; check the sensor, or give another --column")
    if spikes := int((np.abs(recent) <= MAX_VALUE).sum() - np.isfinite(readings).sum()):
        notes.append(f"readings that stand out as spikes count as lost ({spikes:,})")
    enough = max(round(_MOST_OSCILLATIONS * spectral_period(readings)), always)
    if len(readings) > enough and can_learn(last := readings_of(readings[-enough:])):
        readings = last
    if np.isfinite(readings).sum() + spikes < len(arrived):
        notes.append(f"the last {len(readings):,} samples were enough")
    return readings


def _train(
    readings: Floats,
    dt: float | None,
    random: np.random.Generator,
    previous: LearnedModel | None,
    on_fit: Callable[[], None],
) -> Trained:
    trained = train(readings, dt, THOROUGH, random, previous, on_fit)
    if trained is None:
        raise RunError("no predictor could be fitted to the recording; check it, or its --column")
    return trained
