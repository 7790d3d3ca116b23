"""One training of an estimator that learns from its stream, and whether its result is better."""

import threading
from concurrent.futures import Future
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chaoslink.allocator import release_freed_memory
from chaoslink.arrays import Floats
from receiver.estimators.learned.model import LearnedModel, Scales
from receiver.estimators.learned.tracker import Tracker
from receiver.estimators.learned.training.readings import can_learn, readings_of, scales_of
from receiver.estimators.learned.training.train import QUICK, Trained, train

_SETTLED = 12, 400  # oscillations and readings, from which a model knows its signal's habits
_FIT_TO_RIVAL = 12, 240  # and from which it may be compared with the old one
_AMPLE = 40  # oscillations of a changed signal, after which the old model goes in any case
_CLEARLY_BETTER = 0.7  # of the old model's error in the same gaps, to replace it sooner


class Learned(NamedTuple):
    model: LearnedModel
    changed: bool  # it is of the suspect samples alone


def is_settled(scales: Scales) -> bool:
    return _has_heard(scales, *_SETTLED)


def _has_heard(scales: Scales, oscillations: int, readings: int) -> bool:
    return scales.readings >= max(oscillations * scales.period, readings)


@dataclass(frozen=True, eq=False)
class Lesson:
    samples: Floats  # of the signal that the present model is of, up to now
    suspect: int | None  # so many of the last ones came after it seemed to change
    present: LearnedModel | None
    dt: float | None
    random: np.random.Generator

    def learn(self) -> Learned | None:
        """The model to go on with, or None to keep the present one."""
        if self.suspect is None or self.present is None:
            return self._improve()
        readings = readings_of(self.samples[-self.suspect :])
        if not (can_learn(readings) and _has_heard(scales_of(readings), *_FIT_TO_RIVAL)):
            return None  # in so few gaps it could win by luck
        rival = train(readings, self.dt, QUICK, self.random)
        if rival is None:
            return None
        old_error = _gap_error(self.present, rival)
        return Learned(rival.model, True) if _wins(rival, self.present, old_error) else None

    def _improve(self) -> Learned | None:
        readings = readings_of(self.samples)
        if not can_learn(readings):
            return None
        trained = train(readings, self.dt, QUICK, self.random, self.present)
        return Learned(trained.model, False) if trained else None

    def learn_in_background(self) -> Future[Learned | None]:
        """NumPy and the filters release the interpreter's lock, so the stream goes on meanwhile."""
        result: Future[Learned | None] = Future()

        def work() -> None:
            try:
                result.set_result(self.learn())
            except BaseException as error:
                result.set_exception(error)
            release_freed_memory()

        threading.Thread(target=work, name="training", daemon=True).start()  # a stop need not wait
        return result


def _gap_error(old: LearnedModel, rival: Trained) -> float:
    """Of the old model, in the gaps that tested its rival."""
    scales, test = rival.model.scales, rival.test
    estimate = Tracker(old).run(scales.mean + scales.deviation * test.heard).estimate
    return test.gap_error(scales.standardize(estimate[test.scored]))


def _wins(rival: Trained, old: LearnedModel, old_error: float) -> bool:
    """A passing disturbance, such as a burst of noise, must not cost all that was learned."""
    scales = rival.model.scales
    if scales.readings >= _AMPLE * max(scales.period, old.scales.period):
        return True
    return rival.model.calibration.horizon > 0 and rival.gap_error < _CLEARLY_BETTER * old_error
