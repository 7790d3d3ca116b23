"""The least-squares problem: how far free runs from synchronized states miss the recording.

A one-step error says little when samples are close together, since a strongly driven model follows
anything. A long free run says much, but only near the right values. So a FitPhase names both how
firmly the model is tied to the samples and how far it runs alone, and a fit goes through several.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers
from chaoslink.dynamics.attractor import Attractor
from chaoslink.dynamics.jit.compilation import bind, compile_system
from repeater.modelling.fit import kernels
from repeater.modelling.fit.signal import RecordedSignal
from repeater.modelling.fit.template import GAIN, OFFSET, TIME_UNIT, Template, Values

_SETTLING_PERIODS = 3  # oscillations in which a firmly tied model synchronizes
_LEADS = 8  # points compared along a free run; closer ones would say the same
_STARTS_A_PERIOD = 8  # free runs an oscillation, so that every phase of it is tested
_WORST = 4.0  # standard deviations; a larger miss counts as this, being no more informative
_NOISE_SCALE = 1e-4  # the filter's noise variances over its starting ones, so that it locks at once
_BOX = 60.0  # spreads of a state, past which the orbit has escaped and starts again
_MOST_SUBSTEPS = 400  # integration steps a sample, which bounds the cost of a stiff model
_LONG_GAP = 0.25  # oscillations; a shorter gap does not cost the synchrony
_FEWEST_SETTLED = 0.2  # the least share of samples that is enough to fit on
_LARGEST_EXPONENT = 30  # e-folds by which a scale may change; it keeps a wild step finite
_UNIT_OF_ZERO = 0.1  # the most that counts as a large change of a parameter given as 0


class FitPhase(NamedTuple):
    horizon: float  # periods
    process_noise: float = 0.0
    """The filter's process noise, against a measurement noise of 1 a period. At 0 there is no
    filter, and the error drives the model through its coupling."""


class Synchronized(NamedTuple):
    states: Floats  # the synchronized state at every sample
    correction: Floats  # the filter's mean gain, as a coupling


@dataclass(frozen=True, eq=False)
class Problem:
    template: Template
    shape: Attractor  # of a model near the one sought; it only lends scales
    signal: RecordedSignal
    period: float  # samples
    coarseness: float = 1.0  # of the integration step

    def follow(self, values: Values, phase: FitPhase) -> Synchronized:
        shape, samples, size = self.shape, self.signal.samples, len(self.shape.spread)
        interval, substeps = self.signal.dt / values[TIME_UNIT], self._steps(1)
        # The noise goes with the gain, so that no choice of gain ties the model more firmly.
        noise = _NOISE_SCALE * self.period * (values[GAIN] * shape.amplitude) ** 2
        tie = kernels.Tie(
            interval / substeps, substeps, _WORST * self.signal.deviation, _BOX,
            float(noise) if phase.process_noise else 0.0,
            float(_NOISE_SCALE * phase.process_noise / self.period),
        )  # fmt: skip
        states, corrections = np.empty((len(samples), size)), np.zeros(size)
        bind(kernels.follow, compile_system(self.template.opened.equations))(
            self.template.p(values), tie, shape.points[0], shape.spread, samples, states,
            np.zeros((size, size)), np.zeros(size), np.zeros(size), np.zeros((size, size)),
            corrections, self.signal.turn,
        )  # fmt: skip
        return Synchronized(states, corrections / (interval * len(samples)))

    def _steps(self, samples: int) -> int:
        """Integration steps for so many samples. They do not depend on the values being fitted."""
        steps_a_period = self.shape.period / (self.coarseness * self.shape.step)
        return math.ceil(min(samples * steps_a_period / self.period, _MOST_SUBSTEPS * samples))

    def free_runs(
        self, values: Values, states: Floats, starts: Integers, stride: int, leads: int
    ) -> Floats:
        """The output at `leads` points, `stride` samples apart, from each start."""
        outputs, steps = np.empty((len(starts), leads)), self._steps(stride)
        step = stride * self.signal.dt / values[TIME_UNIT] / steps
        forecast = bind(kernels.forecast, compile_system(self.template.opened.equations))
        forecast(self.template.p(values), step, steps, states, starts, outputs)
        return outputs

    def schedule(self, phase: FitPhase) -> tuple[Integers, int, Floats]:
        """The starts of the free runs, the samples between leads, and the values to meet there."""
        samples, reach = self.signal.samples, max(1, round(phase.horizon * self.period))
        stride = math.ceil(reach / _LEADS)
        leads = stride * np.arange(reach // stride + 1)
        apart = max(1, round(self.period / _STARTS_A_PERIOD))
        starts = np.arange(0, len(samples) - leads[-1], apart)
        starts = starts[self.settled()[starts]]
        return starts, stride, samples[starts[:, None] + leads]

    def settled(self) -> Flags:
        """Whether the model has had time to synchronize, at the start and after each long gap."""
        k, seen = np.arange(len(self.signal.samples)), np.isfinite(self.signal.samples)
        gap = k - np.maximum.accumulate(np.where(seen, k, -1))
        needs = np.minimum(
            2 * gap * (gap > _LONG_GAP * self.period), _SETTLING_PERIODS * self.period
        )
        needs[0] = _SETTLING_PERIODS * self.period
        settled: Flags = k >= np.maximum.accumulate(k + needs)
        # Where long gaps follow each other closely, the ends of the stretches between must do.
        return settled if settled.mean() > _FEWEST_SETTLED else seen & (k >= needs[0])


class Misses:
    """One phase's prediction errors, in standard deviations of the signal and in order of time."""

    def __init__(self, problem: Problem, phase: FitPhase) -> None:
        self.problem, self.phase = problem, phase
        self._starts, self._stride, targets = problem.schedule(phase)
        self._seen = np.isfinite(targets)
        self._targets = targets[self._seen]

    def __len__(self) -> int:
        return len(self._targets)

    def __call__(self, values: Values) -> Floats:
        problem = self.problem
        states = problem.follow(values, self.phase).states
        runs = problem.free_runs(values, states, self._starts, self._stride, self._seen.shape[1])
        misses = problem.signal.scaled(runs[self._seen] - self._targets)
        return np.fmax(np.fmin(misses, _WORST), -_WORST)

    def error(self, values: Values) -> float:
        return float(np.abs(self(values)).mean())


class Coordinates:
    """Maps unknowns to a vector in which 1 is a large change, with 0 at the origin's values."""

    def __init__(self, names: Sequence[str], origin: Values, units: Values) -> None:
        self.names, self.origin, self.units = list(names), origin, units

    def values(self, vector: Floats) -> dict[str, float]:
        values = dict(self.origin)
        for name, amount in zip(self.names, vector.tolist(), strict=True):
            if name in (GAIN, TIME_UNIT):  # these keep their sign
                values[name] *= math.exp(min(max(amount, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))
            else:
                values[name] += amount * self.units[name]
        return values

    def unit(self, name: str) -> float:
        return abs(self.origin[name]) if name in (GAIN, TIME_UNIT) else self.units[name]


def units_of(problem: Problem) -> dict[str, float]:
    """A large change of each parameter: its own size, or the least of the others' if it is 0."""
    given = problem.template.original.parameters
    least = min((abs(value) for value in given.values() if value), default=1.0)
    units = {name: abs(value) or min(least, _UNIT_OF_ZERO) for name, value in given.items()}
    return units | {OFFSET: problem.signal.deviation}
