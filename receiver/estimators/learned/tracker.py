"""One learned model running on a stream."""

from collections.abc import Iterator
from copy import copy
from math import ceil, nan, sqrt
from typing import NamedTuple, Self

import numpy as np

from chaoslink.arrays import Codes, Floats
from chaoslink.dynamics.jit.compilation import bind
from chaoslink.dynamics.jit.records import allocate, duplicate
from chaoslink.stream.protocol.telemetry import LockState
from receiver.channel import robust
from receiver.estimators.learned import blend, jumps, lock
from receiver.estimators.learned.filter import new_filters, rules_of
from receiver.estimators.learned.model import LAST_VALUE, UNUSED_SYMPTOMS, LearnedModel
from receiver.estimators.learned.predictor import LEAST_VARIANCE
from receiver.estimators.protocol import NONE_DECLARED, EstimatorStatus, Finding

# Spans in oscillations, each with the fewest values that make a mean worth having.
_LASTING_MEMORY = 3.0, 32
_SUDDEN_MEMORY = 0.3, 5
_RESIDUAL_MEMORY = 1.0, 8
_RANGE_MEMORY = 20.0, 200
_SLOW_MEMORY = 20.0, 2000  # a signal that steps has no true oscillation
_QUICK_MEMORY = 8.0, 64
_FULL_GAP = 0.25, 1
_FIRST_LOCK = 1.0, 12
_NEXT_LOCK = 0.25, 2
_STUCK_AFTER = 0.5, 5
_HOLDOVER_AFTER = 0.5, 2
_SHORTEST_HOLDOVER = 2.0, 8  # even the mean, with its error bar, bridges a short gap usefully

_LEAST_SIGMA = 0.1  # of the root mean square of the learned signal's steps
_MANY_SPIKES = 4  # among the last few thousand readings; a lively signal passes for one or two


class Estimates(NamedTuple):
    estimate: Floats
    sigma: Floats
    state: Codes

    @classmethod
    def empty(cls, count: int) -> Self:
        return cls(np.empty(count), np.empty(count), np.empty(count, np.uint8))

    def between(self, start: int, stop: int) -> Self:
        return type(self)(self.estimate[start:stop], self.sigma[start:stop], self.state[start:stop])


class Tracker:
    def __init__(
        self, model: LearnedModel, holdover: int | None = None, floored: bool = True
    ) -> None:
        """`holdover` is in samples, and by default the model's measured horizon.

        Unless `floored`, sigma is as calibrated and has no floor.
        """
        self.model = model
        self._rules = rules_of(model.predictors)
        self._plans = allocate(blend.Plan)
        self._plan(self._plans[0], holdover)
        self._plans[0].floored = floored
        self._filters = new_filters(len(model.predictors))
        self._blends = allocate(blend.Blend)
        screen, detector = self.blend.screen, self.blend.lock
        screen.low, screen.high = model.scales.low, model.scales.high
        screen.recent[:] = np.nan
        screen.hampel.scatter.value = self._plans[0].screen.least_sigma ** 2
        screen.hampel.scatter.count = robust.FEWEST
        detector.surprise[:], detector.locked_at = 1.0, -1
        detector.wanted = self._samples_in(_FIRST_LOCK)
        jumps.assume_one(self.blend.jumps, model.calibration.spike)
        self.run(np.empty(0))

    def _samples_in(self, span: tuple[float, int], stride: int = 1) -> int:
        oscillations, fewest = span
        return max(ceil(oscillations * self.model.scales.period / stride), fewest)

    def _plan(self, plan: blend.Plan, holdover: int | None) -> None:
        scales, calibration = self.model.scales, self.model.calibration
        count = len(self.model.predictors)
        plan.mean_value, plan.deviation = scales.mean, scales.deviation
        plan.full_gap = self._samples_in(_FULL_GAP)
        plan.least_sigma = _LEAST_SIGMA * sqrt(self.model.predictors[LAST_VALUE].knot_variance)
        plan.slow_rate = 1 / self._samples_in(_SLOW_MEMORY)
        plan.quick_rate = 1 / self._samples_in(_QUICK_MEMORY)
        plan.error[:count], plan.sigma[:] = calibration.error, calibration.sigma

        screen = plan.screen
        screen.low, screen.high, screen.roughness = scales.low, scales.high, calibration.roughness
        screen.least_sigma = max(calibration.spike, sqrt(LEAST_VARIANCE)) / jumps.JUMP_SIGMAS
        screen.range_rate = 1 / self._samples_in(_RANGE_MEMORY)

        limits = plan.lock
        limits.innovation[:count], limits.best = calibration.innovation, calibration.best
        for i, predictor in enumerate(self.model.predictors):
            limits.lasting_rate[i] = 1 / self._samples_in(_LASTING_MEMORY, predictor.recipe.stride)
            limits.sudden_rate[i] = 1 / self._samples_in(_SUDDEN_MEMORY, predictor.recipe.stride)
        limits.symptoms[:] = calibration.symptoms[UNUSED_SYMPTOMS:] + lock.MARGINS
        limits.residual_rate = 1 / self._samples_in(_RESIDUAL_MEMORY)
        limits.stuck_after = self._samples_in(_STUCK_AFTER)
        limits.relock_after = self._samples_in(_NEXT_LOCK)
        limits.holdover_after = self._samples_in(_HOLDOVER_AFTER)
        limits.predictable = calibration.horizon > 0
        measured = max(ceil(calibration.horizon), self._samples_in(_SHORTEST_HOLDOVER))
        limits.holdover_limit = measured if holdover is None else holdover

    @property
    def blend(self) -> blend.Blend:
        return self._blends[0]

    @property
    def detector(self) -> lock.Detector:
        return self.blend.lock

    @property
    def mismatch(self) -> bool:
        return bool(self.detector.mismatch)

    @property
    def holdover_samples(self) -> int:
        return int(self._plans[0].lock.holdover_limit)

    def step(self, samples: Floats, declared: Floats, out: Estimates) -> int:
        """Track until the end, or until the signal stops or starts to match the model.

        Returns the number of samples taken.
        """
        records = self._plans, self._rules, self._blends, self._filters
        return int(bind(blend.track)(*records, samples, declared, *out))

    def run(self, samples: Floats, declared: Floats = NONE_DECLARED) -> Estimates:
        out = Estimates.empty(len(samples))
        done = self.step(samples, declared, out)
        while done < len(samples):
            done += self.step(samples[done:], declared[done:], out.between(done, len(samples)))
        return out

    def count_on_from(self, earlier: EstimatorStatus) -> None:
        """Take the place of whatever followed the stream until now."""
        detector = self.detector
        detector.samples, detector.lost = earlier.samples, earlier.lost
        locked_at = -1 if detector.state == lock.SEARCHING else earlier.samples
        detector.locked_at = locked_at if earlier.locked_at is None else earlier.locked_at

    def status(self, remedy: str) -> EstimatorStatus:
        """`remedy` is what to do if the signal has changed."""
        detector, heard = self.detector, self.detector.samples > self.detector.lost
        return EstimatorStatus(
            state=LockState(detector.state),
            samples=int(detector.samples),
            lost=int(detector.lost),
            locked_at=int(detector.locked_at) if detector.locked_at >= 0 else None,
            residual=sqrt(detector.square_residual) if heard else nan,
            sigma=float(self.blend.floored_sigma * self.model.scales.deviation),
            findings=tuple(self._findings(remedy)),
        )

    def _findings(self, remedy: str) -> Iterator[Finding]:
        if self.mismatch:
            yield Finding("changed", f"the signal is no longer the one that was learned; {remedy}")
        elif self.model.calibration.horizon == 0:
            text = "the signal cannot be predicted; if it is no noise, sample it faster"
            yield Finding("unpredictable", text)
        elif self.blend.screen.spikes > _MANY_SPIKES:
            text = "some readings are spikes, and are passed over; check the sensor's wiring"
            yield Finding("spikes", text)

    def copy(self) -> Self:
        twin = copy(self)
        twin._blends, twin._filters = duplicate(self._blends), duplicate(self._filters)
        return twin
