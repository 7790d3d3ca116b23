"""The estimator for a model file."""

from copy import copy
from dataclasses import replace
from math import ceil, isclose
from os import PathLike
from typing import Self

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError, printable
from receiver.estimators.learned.blend import Estimates
from receiver.estimators.learned.loading import load_model
from receiver.estimators.learned.model import LearnedModel
from receiver.estimators.learned.tracker import Tracker
from receiver.estimators.protocol import NONE_DECLARED, Estimator, EstimatorStatus, Setup, Tracked

DT_TOLERANCE = 0.01  # as share of dt; a clock that far off costs a model little
_FOR_EQUATIONS = "parameters", "law", "gamma0", "beta", "nu", "alpha", "plain", "identify", "state0"
_LONGEST_HOLDOVER = 2**62  # samples


def checked_dt(setup: Setup, model: LearnedModel | None, path: str | PathLike[str]) -> float:
    """The stream's dt, once it is sure that the settings and the model suit the stream."""
    if unused := [name for name in _FOR_EQUATIONS if name in setup.settings.dump()]:
        raise InputError(
            f"{unused[0]} is for equations, and a learned model has none; leave it out"
        )
    if model is None or model.dt is None:
        return float(setup.dt or 1.0)
    if setup.dt and not isclose(setup.dt, model.dt, rel_tol=DT_TOLERANCE):
        other = "leave out --start-from" if setup.settings.start_from else "use --system learn"
        raise InputError(
            f"the stream's dt is {setup.dt:g}, but {printable(path, 200)} was learned at "
            f"{model.dt:g}; give the source and `repeater learn` the same --dt, or {other}"
        )
    return float(setup.dt or model.dt)


def holdover_in_samples(setup: Setup, dt: float) -> int | None:
    """None leaves it to the model's horizon."""
    holdover = setup.settings.holdover
    return None if holdover is None else ceil(min(holdover / dt, _LONGEST_HOLDOVER))


def as_sent(found: Estimates, gain: float | None) -> Tracked:
    """A learned model cannot know a link's gain, but it may be told."""
    gains = None if gain is None else np.full(len(found.state), gain)
    return Tracked.of(found.estimate, found.state, found.sigma, gain=gains)


class LearnedEstimator(Estimator):
    """Follows a signal with the model that `learn` made of it. The model never changes."""

    def __init__(self, setup: Setup) -> None:
        self._path, self._gain = setup.settings.system, setup.settings.gain
        model = load_model(self._path)
        self.dt = checked_dt(setup, model, self._path)
        self._tracker = Tracker(model, holdover_in_samples(setup, self.dt))
        self.holdover_samples = self._tracker.holdover_samples

    def track(self, samples: Floats) -> Tracked:
        return self.track_relayed(samples, NONE_DECLARED)

    def track_relayed(self, samples: Floats, declared: Floats) -> Tracked:
        if self._gain is not None:
            samples, declared = samples / self._gain, declared / self._gain
        return as_sent(self._tracker.run(samples, declared), self._gain)

    def status(self) -> EstimatorStatus:
        remedy = "check the sensor and the link's gain, learn it again, or use --system learn"
        status = self._tracker.status(remedy)
        return replace(status, gain=self._gain or 1.0, details={"system": printable(self._path)})

    def learned_model(self) -> LearnedModel:
        return self._tracker.model

    def copy(self) -> Self:
        twin = copy(self)
        twin._tracker = self._tracker.copy()
        return twin
