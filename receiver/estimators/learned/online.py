"""The estimator for `--system learn`: it starts with nothing, and learns from its own stream.

It trains whenever its readings have grown by a factor, so at fixed sample numbers. When the signal
stops matching the model, it counts afresh from there, and trains candidates on the new samples
alone, until one replaces the model or the old signal is back.
"""

from concurrent.futures import Future
from copy import copy
from dataclasses import replace
from math import ceil, inf, isclose
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.learned import ONLINE
from chaoslink.seeds import generator
from chaoslink.stream.protocol.limits import MAX_VALUE
from chaoslink.stream.protocol.telemetry import Status
from receiver.estimators.learned import estimator
from receiver.estimators.learned.blend import Estimates
from receiver.estimators.learned.history import CAPACITY, SampleHistory
from receiver.estimators.learned.last_value import LastValueTracker
from receiver.estimators.learned.loading import load_model
from receiver.estimators.learned.model import LearnedModel
from receiver.estimators.learned.retraining import NewModel, Retraining, is_mature
from receiver.estimators.learned.tracker import Tracker
from receiver.estimators.learned.training.train import compile_training
from receiver.estimators.protocol import (
    NONE_DECLARED,
    Estimator,
    EstimatorStatus,
    Setup,
    Tracked,
)

_FIRST_TRAINING = 64  # readings
# By what factor the readings grow from one training to the next, up to so many oscillations.
# Trainings come most often while more readings still improve the model most.
_GROWTH = (12, 2.0), (120, 1.4), (500, 2.0), (inf, 4.0)
_LONGEST_WAIT = CAPACITY  # readings between trainings, on an endless stream
_WINDOW = 500, 30_000  # oscillations that a training uses, and samples if that is more
_RUN_UP = 6, 256, 16_000  # oscillations on which a new model catches up; fewest and most samples
# A mismatch that has ended was a disturbance, and is not learned from, if the errors were large for
# long. A rare feature of the signal, which is worth learning, is over sooner.
_LARGE_ERROR = 0.5  # standard deviations
_DISTURBANCE = 2  # oscillations' worth of readings with such errors
_MOST_RELAY_SIGMA = 0.1  # standard deviations; a relay in lock stays below it in short gaps


class _Stretch(NamedTuple):
    """The stream since some sample, as far as training goes."""

    start: int  # in the history
    readings: int = 0
    due: int = _FIRST_TRAINING  # readings at which it is next trained on
    large_errors: int = 0  # readings that had one

    def grown(self, readings: int, large_errors: int = 0) -> Self:
        return self._replace(
            readings=self.readings + readings, large_errors=self.large_errors + large_errors
        )


class OnlineEstimator(Estimator):
    def __init__(self, setup: Setup) -> None:
        settings = self._settings = setup.settings
        saved = _saved_model(settings.start_from, settings.save_model)
        self.dt = estimator.checked_dt(setup, saved, settings.start_from or "")
        self._model_dt = setup.dt or (saved.dt if saved else None)
        self._role, self._holdover = setup.role, estimator.holdover_in_samples(setup, self.dt)
        self._history = SampleHistory()
        self._learned = _Stretch(0)  # the signal that the model is of
        self._mismatched: _Stretch | None = None  # since it stopped matching the model
        self._tracker: Tracker | LastValueTracker = LastValueTracker()
        self.holdover_samples = 0
        self._trainings = self._changes = 0
        self._in_background = False
        self._pending: tuple[int | None, Future[NewModel | None]] | None = None
        if saved:
            self._follow(saved, np.empty(0))
            self._learned = _Stretch(0, due=min(saved.scales.readings, _LONGEST_WAIT))

    def track(self, samples: Floats) -> Tracked:
        return self.track_relayed(samples, NONE_DECLARED)

    def track_relayed(self, samples: Floats, declared: Floats) -> Tracked:
        gain = self._settings.gain
        sent, declared = (samples, declared) if gain is None else (samples / gain, declared / gain)
        out, done = Estimates.empty(len(sent)), 0
        readings = np.flatnonzero(np.abs(sent) <= MAX_VALUE)
        used = 0
        while done < len(sent):
            stretch = self._mismatched or self._learned
            last = used + max(stretch.due - stretch.readings, 1) - 1
            stop = int(readings[last]) + 1 if last < len(readings) else len(sent)
            piece = slice(done, stop)
            stop = done + self._tracker.step(sent[piece], declared[piece], out.between(done, stop))
            self._remember(sent[done:stop], declared[done:stop])
            arrived = readings[used : readings.searchsorted(stop)]
            done, used = stop, used + len(arrived)
            if len(arrived):  # lost samples change no model, so a forecast never trains
                self._watch_for_change(sent[arrived] - out.estimate[arrived])
                self._train_if_due()
        return estimator.as_sent(out, gain)

    def _remember(self, samples: Floats, declared: Floats) -> None:
        """A relay's uncertain estimates count as lost, or its errors would be learned."""
        if len(declared) and (model := self.learned_model()):
            uncertain = declared > _MOST_RELAY_SIGMA * model.scales.deviation
            samples = np.where(uncertain, np.nan, samples)
        self._history.add(samples)

    def _watch_for_change(self, errors: Floats) -> None:
        """`errors` are those of the readings that have just come."""
        self._learned = self._learned.grown(len(errors))
        stretch, model = self._mismatched, self.learned_model()
        if stretch is None or model is None:
            self._mismatched = _Stretch(self._history.end) if self._mismatch() else None
            return
        large = int(np.count_nonzero(np.abs(errors) > _LARGE_ERROR * model.scales.deviation))
        stretch = stretch.grown(len(errors), large)
        self._mismatched = stretch if self._mismatch() else None
        if self._mismatched is None and stretch.large_errors > _DISTURBANCE * model.scales.period:
            # The mismatch was noticed about an oscillation after it began.
            self._history.erase_since(stretch.start - ceil(model.scales.period))
            self._learned = self._learned.grown(-stretch.readings)

    def _train_if_due(self) -> None:
        if self._pending and (self._pending[1].done() or not self._in_background):
            (began_during, result), self._pending = self._pending, None
            # The result is out of date if the signal has changed, or come back, meanwhile.
            if began_during == self._mismatch_start:
                self._adopt(result.result())
        stretch = self._mismatched or self._learned
        if stretch.readings >= stretch.due and not self._pending:
            retraining = self._next_retraining(stretch)
            if self._in_background:
                self._pending = self._mismatch_start, retraining.run_in_background()
            else:
                self._adopt(retraining.run())

    @property
    def _mismatch_start(self) -> int | None:
        """Since which sample the signal has seemed to be another."""
        return self._mismatched.start if self._mismatched else None

    def _mismatch(self) -> bool:
        """That of an immature model is ignored: much of the signal is still new to it."""
        tracker = self._tracker
        return isinstance(tracker, Tracker) and tracker.mismatch and is_mature(tracker.model.scales)

    def _next_retraining(self, stretch: _Stretch) -> Retraining:
        model = self.learned_model()
        period = model.scales.period if model else 1.0
        oscillations = stretch.readings / period if model else 0
        growth = next(factor for until, factor in _GROWTH if oscillations < until)
        wait = min(ceil(stretch.readings * (growth - 1)), _LONGEST_WAIT)
        later = stretch._replace(due=stretch.readings + wait)
        if self._mismatched:
            self._mismatched = later
        else:
            self._learned = later
        window = max(ceil(_WINDOW[0] * period), _WINDOW[1])
        samples = self._history.since(max(self._learned.start, self._history.end - window))
        count = self._history.end - stretch.start if self._mismatched else None
        random = generator(self._settings.seed, self._role, "training", str(self._history.end))
        return Retraining(samples, count, model, self._model_dt, random)

    def _adopt(self, learned: NewModel | None) -> None:
        if learned is None:
            return
        model = learned.model
        if learned.changed and self._mismatched:
            self._learned, self._changes = self._mismatched, self._changes + 1
        self._mismatched, self._trainings = None, self._trainings + 1
        oscillations, fewest, most = _RUN_UP
        run_up = int(np.clip(oscillations * model.scales.period, fewest, most))
        recent = self._history.since(max(self._learned.start, self._history.end - run_up))
        self._follow(model, recent)

    def _follow(self, model: LearnedModel, run_up: Floats) -> None:
        tracker = Tracker(model, self._holdover)
        tracker.catch_up(run_up)  # so that it is in lock at once
        if isinstance(self._tracker, Tracker):
            # Its errors on the run-up were too small, since it was trained on those samples.
            tracker.blend.log_gap_factor = max(self._tracker.blend.log_gap_factor, 0.0) / 2
        tracker.count_on_from(self._tracker.status(""))
        self._tracker, self.holdover_samples = tracker, tracker.holdover_samples

    def status(self) -> EstimatorStatus:
        status = self._tracker.status("it is being learned again")
        if not self._mismatch():
            findings = tuple(finding for finding in status.findings if finding.kind != "changed")
            status = replace(status, findings=findings)
        details: Status = {"system": ONLINE, "trainings": self._trainings}
        gain = self._settings.gain or 1.0
        return replace(status, gain=gain, restarts=self._changes, details=details)

    def learned_model(self) -> LearnedModel | None:
        return self._tracker.model if isinstance(self._tracker, Tracker) else None

    def prepare(self) -> None:
        compile_training()

    def train_in_background(self, enabled: bool = True) -> None:
        self._in_background = enabled

    def resume(self, previous: Estimator) -> None:
        """Keep the model and the samples of an earlier stream that had the same dt."""
        if not isinstance(previous, OnlineEstimator):
            return
        model = previous.learned_model()
        if model is None or not isclose(previous.dt, self.dt, rel_tol=estimator.DT_TOLERANCE):
            return
        self._history, self._learned = previous._history.copy(), previous._learned
        self._trainings, self._changes = previous._trainings, previous._changes
        self._history.add(np.full(ceil(_RUN_UP[0] * model.scales.period), np.nan))  # the break
        self._follow(model, np.empty(0))

    def __getstate__(self) -> dict[str, object]:
        """A training that is under way stays with the original."""
        return vars(self) | {"_pending": None}

    def copy(self) -> Self:
        twin = copy(self)
        twin._tracker, twin._history = self._tracker.copy(), self._history.copy()
        return twin


def _saved_model(start_from: Path | None, save_model: Path | None) -> LearnedModel | None:
    """One file may be both, so that the same command serves the first start and every later one."""
    if start_from is None or (start_from == save_model and not start_from.exists()):
        return None
    return load_model(start_from)
