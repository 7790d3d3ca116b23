"""One training of an estimator that learns from its stream, and whether to use its result."""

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

_MATURE = 12, 400  # oscillations and readings, from which a model's mismatch means a change
_COMPARABLE = 12, 240  # and from which a new model is not likely to beat the old one by luck
_CLEARLY_BETTER = 0.7  # of the old model's error in the same gaps
_LASTING_CHANGE = 40  # oscillations, after which the old model is replaced even by a poor one


class NewModel(NamedTuple):
    model: LearnedModel
    changed: bool  # it is of another signal than the old model


def is_mature(scales: Scales) -> bool:
    return _is_learned_from(scales, *_MATURE)


def _is_learned_from(scales: Scales, oscillations: int, readings: int) -> bool:
    return scales.readings >= max(oscillations * scales.period, readings)


@dataclass(frozen=True, eq=False)
class Retraining:
    samples: Floats  # since the present model's signal began, up to now
    mismatched: int | None  # so many of the last ones came during a mismatch that still lasts
    present: LearnedModel | None
    dt: float | None
    random: np.random.Generator

    def run(self) -> NewModel | None:
        """The model to go on with, or None to keep the present one."""
        if self.mismatched is None or self.present is None:
            return self._improve()
        readings = readings_of(self.samples[-self.mismatched :])
        if not (can_learn(readings) and _is_learned_from(scales_of(readings), *_COMPARABLE)):
            return None
        candidate = train(readings, self.dt, QUICK, self.random)
        if candidate is None or not should_replace(self.present, candidate):
            return None
        return NewModel(candidate.model, changed=True)

    def _improve(self) -> NewModel | None:
        readings = readings_of(self.samples)
        if not can_learn(readings):
            return None
        trained = train(readings, self.dt, QUICK, self.random, self.present)
        return NewModel(trained.model, changed=False) if trained else None

    def run_in_background(self) -> Future[NewModel | None]:
        """NumPy and the filters release the interpreter's lock, so the stream goes on meanwhile."""
        result: Future[NewModel | None] = Future()

        def work() -> None:
            try:
                result.set_result(self.run())
            except BaseException as error:
                result.set_exception(error)
            release_freed_memory()

        threading.Thread(target=work, name="training", daemon=True).start()  # a stop need not wait
        return result


def should_replace(old: LearnedModel, candidate: Trained) -> bool:
    """A passing disturbance, such as a burst of noise, must not cost all that was learned."""
    scales, test = candidate.model.scales, candidate.test
    if scales.readings >= _LASTING_CHANGE * max(scales.period, old.scales.period):
        return True
    estimate = Tracker(old).run(scales.mean + scales.deviation * test.received).estimate
    old_error = test.gap_error(scales.standardize(estimate[test.scored]))
    predicts = candidate.model.calibration.horizon > 0
    return predicts and candidate.gap_error < _CLEARLY_BETTER * old_error
