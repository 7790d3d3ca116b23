"""The estimator for `--system learn`: it starts with nothing, and learns from its own stream.

It trains whenever the readings that it has heard have grown by a share, so at fixed sample numbers.
When the signal stops matching the model, it counts afresh from there, and trains rivals on the new
samples alone until one is better or the old signal is back.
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
from receiver.estimators.learned.history import CAPACITY, History
from receiver.estimators.learned.lesson import Learned, Lesson, is_settled
from receiver.estimators.learned.loading import load_model
from receiver.estimators.learned.model import LearnedModel
from receiver.estimators.learned.tracker import Estimates, Tracker
from receiver.estimators.learned.training.train import compile_training
from receiver.estimators.learned.wire import Wire
from receiver.estimators.protocol import (
    NONE_DECLARED,
    Estimator,
    EstimatorStatus,
    Maturity,
    Setup,
    Tracked,
)

_FIRST_TRAINING = 64  # readings
# By what factor the readings grow from one training to the next, up to so many oscillations.
_GROWTH = (12, 2.0), (120, 1.4), (500, 2.0), (inf, 4.0)
_LONGEST_WAIT = CAPACITY  # readings between trainings, on an endless stream
_WINDOW = 500, 30_000  # oscillations that a training uses, and samples if that is more
_RUN_UP = 6, 256, 16_000  # oscillations on which a new model catches up; fewest and most samples
# A stretch was a disturbance, and is not learned from, if readings worth so many oscillations
# missed their estimates by so many standard deviations. A rare feature of a signal is over sooner.
_DISTURBANCE, _WILD_MISS = 2, 0.5
_UNLOCKED_GAP = 2  # oscillations; no later model has a shorter holdover
_ROUGH = 0.1  # standard deviations: more than a lock upstream leaves, and than a short gap does


class _Stretch(NamedTuple):
    """The stream since some sample, as far as training goes."""

    start: int  # in the history
    readings: int = 0
    due: int = _FIRST_TRAINING  # readings at which it is next trained on
    wild: int = 0  # readings that their estimates missed by far


class OnlineEstimator(Estimator):
    def __init__(self, setup: Setup) -> None:
        settings = self._settings = setup.settings
        saved = _saved_model(settings.start_from, settings.save_model)
        self.dt = estimator.checked_dt(setup, saved, settings.start_from or "")
        self._model_dt = setup.dt or (saved.dt if saved else None)
        self._role, self._holdover = setup.role, estimator.holdover_in_samples(setup, self.dt)
        self._history = History()
        self._known = _Stretch(0)  # the signal that the model is of
        self._suspect: _Stretch | None = None  # since it stopped matching the model
        self._follower: Tracker | Wire = Wire()
        self.holdover_samples = 0
        self._trainings = self._changes = 0
        self._in_background = False
        self._pending: tuple[int | None, Future[Learned | None]] | None = None
        if saved:
            self._follow(saved, np.empty(0))
            self._known = _Stretch(0, due=min(saved.scales.readings, _LONGEST_WAIT))

    def track(self, samples: Floats) -> Tracked:
        return self.track_relayed(samples, NONE_DECLARED)

    def track_relayed(self, samples: Floats, declared: Floats) -> Tracked:
        gain = self._settings.gain
        sent, declared = (samples, declared) if gain is None else (samples / gain, declared / gain)
        out, done = Estimates.empty(len(sent)), 0
        readings = np.flatnonzero(np.abs(sent) <= MAX_VALUE)
        used = 0
        while done < len(sent):
            stretch = self._suspect or self._known
            last = used + max(stretch.due - stretch.readings, 1) - 1
            stop = int(readings[last]) + 1 if last < len(readings) else len(sent)
            piece = slice(done, stop)
            stop = done + self._follower.step(sent[piece], declared[piece], out.between(done, stop))
            self._remember(sent[done:stop], declared[done:stop])
            heard = readings[used : readings.searchsorted(stop)]
            done, used = stop, used + len(heard)
            if len(heard):  # lost samples change no model, so a forecast never trains
                self._watch_for_change(sent[heard] - out.estimate[heard])
                self._train_if_due()
        return estimator.as_sent(out, gain)

    def _remember(self, samples: Floats, declared: Floats) -> None:
        """A relay's rough guesses would teach only that relay's mistakes."""
        if len(declared) and (model := self.learned_model()):
            samples = np.where(declared > _ROUGH * model.scales.deviation, np.nan, samples)
        self._history.add(samples)

    def _watch_for_change(self, misses: Floats) -> None:
        """`misses` are those of the readings that have just come."""
        self._known = self._known._replace(readings=self._known.readings + len(misses))
        suspect, model = self._suspect, self.learned_model()
        if suspect is None or model is None:
            self._suspect = _Stretch(self._history.end) if self._mismatch() else None
            return
        wild = suspect.wild + np.count_nonzero(np.abs(misses) > _WILD_MISS * model.scales.deviation)
        suspect = suspect._replace(readings=suspect.readings + len(misses), wild=int(wild))
        self._suspect = suspect if self._mismatch() else None
        if self._suspect is None and wild > _DISTURBANCE * model.scales.period:
            self._history.erase_since(suspect.start - ceil(model.scales.period))  # noticed late
            self._known = self._known._replace(readings=self._known.readings - suspect.readings)

    def _train_if_due(self) -> None:
        if self._pending and (self._pending[1].done() or not self._in_background):
            (suspected, result), self._pending = self._pending, None
            if suspected == self._suspected:  # or the signal has changed, or come back, meanwhile
                self._adopt(result.result())
        stretch = self._suspect or self._known
        if stretch.readings >= stretch.due and not self._pending:
            lesson = self._next_lesson(stretch)
            if self._in_background:
                self._pending = self._suspected, lesson.learn_in_background()
            else:
                self._adopt(lesson.learn())

    @property
    def _suspected(self) -> int | None:
        """Since which sample the signal has seemed to be another."""
        return self._suspect.start if self._suspect else None

    def _mismatch(self) -> bool:
        """A model of a few oscillations is often surprised, by what is only new to it."""
        follower = self._follower
        return (
            isinstance(follower, Tracker)
            and follower.mismatch
            and is_settled(follower.model.scales)
        )

    def _next_lesson(self, stretch: _Stretch) -> Lesson:
        model = self.learned_model()
        period = model.scales.period if model else 1.0
        oscillations = stretch.readings / period if model else 0
        growth = next(factor for until, factor in _GROWTH if oscillations < until)
        wait = min(ceil(stretch.readings * (growth - 1)), _LONGEST_WAIT)
        later = stretch._replace(due=stretch.readings + wait)
        if self._suspect:
            self._suspect = later
        else:
            self._known = later
        window = max(ceil(_WINDOW[0] * period), _WINDOW[1])
        samples = self._history.since(max(self._known.start, self._history.end - window))
        suspect = self._history.end - stretch.start if self._suspect else None
        random = generator(self._settings.seed, self._role, "training", str(self._history.end))
        return Lesson(samples, suspect, model, self._model_dt, random)

    def _adopt(self, learned: Learned | None) -> None:
        if learned is None:
            return
        model = learned.model
        if learned.changed and self._suspect:
            self._known, self._changes = self._suspect, self._changes + 1
        self._suspect, self._trainings = None, self._trainings + 1
        oscillations, fewest, most = _RUN_UP
        run_up = int(np.clip(oscillations * model.scales.period, fewest, most))
        recent = self._history.since(max(self._known.start, self._history.end - run_up))
        self._follow(model, recent)

    def _follow(self, model: LearnedModel, run_up: Floats) -> None:
        tracker = Tracker(model, self._holdover)
        tracker.run(run_up)
        if isinstance(self._follower, Tracker):  # the run-up was learned, and flatters the model
            tracker.blend.widening = max(self._follower.blend.widening, 0.0) / 2
        tracker.count_on_from(self._follower.status(""))
        self._follower, self.holdover_samples = tracker, tracker.holdover_samples
        if self.maturity is None and is_settled(model.scales):
            gap = min(ceil(_UNLOCKED_GAP * model.scales.period), tracker.holdover_samples)
            self.maturity = Maturity(int(tracker.detector.samples), gap)

    def status(self) -> EstimatorStatus:
        status = self._follower.status("it is being learned again")
        if not self._mismatch():
            findings = tuple(finding for finding in status.findings if finding.kind != "changed")
            status = replace(status, findings=findings)
        details: Status = {"system": ONLINE, "trainings": self._trainings}
        gain = self._settings.gain or 1.0
        return replace(status, gain=gain, restarts=self._changes, details=details)

    def learned_model(self) -> LearnedModel | None:
        return self._follower.model if isinstance(self._follower, Tracker) else None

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
        self._history, self._known = previous._history.copy(), previous._known
        self._trainings, self._changes = previous._trainings, previous._changes
        self._history.add(np.full(ceil(_RUN_UP[0] * model.scales.period), np.nan))  # the break
        self._follow(model, np.empty(0))

    def __getstate__(self) -> dict[str, object]:
        """A training that is under way stays with the original."""
        return vars(self) | {"_pending": None}

    def copy(self) -> Self:
        twin = copy(self)
        twin._follower, twin._history = self._follower.copy(), self._history.copy()
        return twin


def _saved_model(start_from: Path | None, save_model: Path | None) -> LearnedModel | None:
    """One file may be both, so that the same command serves the first start and every later one."""
    if start_from is None or (start_from == save_model and not start_from.exists()):
        return None
    return load_model(start_from)
