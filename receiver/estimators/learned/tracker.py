"""One learned model running on a stream."""

from collections.abc import Iterator
from copy import copy
from math import ceil, nan, sqrt
from typing import Self

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.compilation import bind
from chaoslink.dynamics.jit.records import allocate, duplicate
from chaoslink.stream.protocol.telemetry import LockState
from receiver.estimators.learned import baseline, blend, error_bar, lock, screening
from receiver.estimators.learned.blend import Estimates
from receiver.estimators.learned.filter import new_filters, plans_of
from receiver.estimators.learned.model import LAST_VALUE, SYMPTOM_PLACES, LearnedModel
from receiver.estimators.learned.predictor import LEAST_VARIANCE
from receiver.estimators.protocol import NONE_DECLARED, EstimatorStatus, Finding

# Spans of time. Each is a number of oscillations, and the fewest samples that it may come to.
_SLOW_MEAN = 3.0, 32
_FAST_MEAN = 0.3, 5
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

_LEAST_SIGMA = 0.1  # of the learned signal's RMS step; for one so still that jumps are forgotten
_MANY_SPIKES = 4  # among the last few thousand readings; one or two may be false alarms


class Tracker:
    def __init__(
        self, model: LearnedModel, holdover: int | None = None, floored: bool = True
    ) -> None:
        """`holdover` is in samples, and by default the model's measured horizon.

        Unless `floored`, sigma is as calibrated and has no floor.
        """
        self.model = model
        self._filter_plans = plans_of(model.predictors)
        self._plans = allocate(blend.BlendPlan)
        self._plan(self._plans[0], holdover)
        self._plans[0].floored = floored
        self._filters = new_filters(len(model.predictors))
        self._blends = allocate(blend.Blend)
        screening.start(self._plans[0].screen, self.blend.screen)
        self.detector.error_ratio[:], self.detector.locked_at = 1.0, -1
        self.detector.readings_to_lock = self._samples_in(_FIRST_LOCK)
        error_bar.assume_one_jump(self.blend.jumps, model.calibration.spike)
        self.run(np.empty(0))

    def _samples_in(self, span: tuple[float, int], stride: int = 1) -> int:
        oscillations, fewest = span
        return max(ceil(oscillations * self.model.scales.period / stride), fewest)

    def _plan(self, plan: blend.BlendPlan, holdover: int | None) -> None:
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
        least_spike = max(calibration.spike, sqrt(LEAST_VARIANCE))  # no filter resolves less
        screen.least_sigma = least_spike / error_bar.JUMP_SIGMAS
        screen.range_rate = 1 / self._samples_in(_RANGE_MEMORY)

        lock_plan = plan.lock
        lock_plan.innovation[:count], lock_plan.best = calibration.innovation, calibration.best
        for i, predictor in enumerate(self.model.predictors):
            lock_plan.slow_rate[i] = 1 / self._samples_in(_SLOW_MEAN, predictor.recipe.stride)
            lock_plan.fast_rate[i] = 1 / self._samples_in(_FAST_MEAN, predictor.recipe.stride)
        lock_plan.limits[:] = calibration.symptoms[SYMPTOM_PLACES] + lock.MARGINS
        lock_plan.residual_rate = 1 / self._samples_in(_RESIDUAL_MEMORY)
        lock_plan.stuck_after = self._samples_in(_STUCK_AFTER)
        lock_plan.relock_after = self._samples_in(_NEXT_LOCK)
        lock_plan.holdover_after = self._samples_in(_HOLDOVER_AFTER)
        lock_plan.predictable = calibration.horizon > 0
        measured = max(ceil(calibration.horizon), self._samples_in(_SHORTEST_HOLDOVER))
        lock_plan.holdover_limit = measured if holdover is None else holdover

    @property
    def blend(self) -> blend.Blend:
        return self._blends[0]

    @property
    def detector(self) -> lock.ChangeDetector:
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
        records = self._plans, self._filter_plans, self._blends, self._filters
        return int(bind(blend.track)(*records, samples, declared, out))

    def run(self, samples: Floats, declared: Floats = NONE_DECLARED) -> Estimates:
        out = Estimates.empty(len(samples))
        done = self.step(samples, declared, out)
        while done < len(samples):
            done += self.step(samples[done:], declared[done:], out.between(done, len(samples)))
        return out

    def catch_up(self, run_up: Floats) -> None:
        """Run on past samples. In their first third the filters are still converging, so errors
        there do not count against the model.
        """
        converged = len(run_up) // 3
        self.run(run_up[:converged])
        baseline.reset_if_behind(self.blend.errors)
        self.run(run_up[converged:])

    def count_on_from(self, earlier: EstimatorStatus) -> None:
        """Take the place of whatever followed the stream until now."""
        detector = self.detector
        detector.samples, detector.lost = earlier.samples, earlier.lost
        locked_at = -1 if detector.state == lock.SEARCHING else earlier.samples
        detector.locked_at = locked_at if earlier.locked_at is None else earlier.locked_at

    def status(self, remedy: str) -> EstimatorStatus:
        """`remedy` is what to do if the signal has changed."""
        detector, any_arrived = self.detector, self.detector.samples > self.detector.lost
        return EstimatorStatus(
            state=LockState(detector.state),
            samples=int(detector.samples),
            lost=int(detector.lost),
            locked_at=int(detector.locked_at) if detector.locked_at >= 0 else None,
            residual=sqrt(detector.square_residual) if any_arrived else nan,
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
