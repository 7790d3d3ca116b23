"""The runs of one scenario under many seeds, each started as `simulate` would start it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics import attractor
from chaoslink.dynamics.jit.compilation import bind, compile_system
from chaoslink.dynamics.jit.records import allocate, duplicate
from chaoslink.dynamics.system import System, load_system
from chaoslink.seeds import generator
from receiver.estimators.adaptive.plan import make_plan
from receiver.laws import load_law
from receiver.model.plan import check
from receiver.settings import ReceiverSettings
from receiver.supervision import lock
from receiver.supervision.lock import LockDetector
from repeater.lab.lanes import kernels
from repeater.lab.lanes.peaks import LargestErrors
from repeater.lab.lanes.signals import make_source
from repeater.lab.results import RUN, Runs
from repeater.lab.simd import VECTOR, WIDTH, Lanes, make_lanes
from repeater.rig.scenario import Scenario
from sender.core import Framer
from sender.oscillator import DIVERGED, OscillatorSettings
from sender.settings import SenderSettings

_STRIDE = 1 << 11  # samples in one call, or more in a long run; their errors then fit the cache


class Trajectory(NamedTuple):
    t: Floats
    true: Floats
    estimate: Floats
    gamma: Floats
    x2: Floats  # a row for each time

    def until(self, time: float) -> "Trajectory":
        return Trajectory(*(values[self.t <= time] for values in self))


class LaneRuns:
    """Takes a scenario that `suits_lanes`."""

    def __init__(self, scenario: Scenario) -> None:
        oscillator, node = scenario.sender[OscillatorSettings], scenario.receivers[0]
        self._settings, self._role = node[ReceiverSettings], node.name
        self._sender = load_system(oscillator.system, oscillator.parameters)
        self._model = load_system(self._settings.system, self._settings.parameters)
        check(self._model, self._settings)
        self._dt = oscillator.dt or attractor.default_dt(self._sender)
        self._total = Framer(self._dt, scenario.timed().sender[SenderSettings], "").total or 0
        self._source = make_source(self._sender, oscillator, self._dt)
        self._plans = make_plan(self._model, self._settings, self._dt)
        self._detector = allocate(LockDetector)
        lock.start(self._detector[0])
        self._code = compile_system(self._model.equations)
        self._advance = bind(kernels.advance, self._code, load_law(self._settings.law))

    def run(self, seeds: Sequence[int], last: int = 10) -> Runs:
        """The error is that of the last tenth of a run, or of another part: 4 for a quarter."""
        judged = math.ceil(self._total / last)
        parts = [seeds[start : start + WIDTH] for start in range(0, len(seeds), WIDTH)]
        return np.concatenate([self._run(part, judged) for part in parts])

    def _run(self, seeds: Sequence[int], judged: int) -> Runs:
        records, detectors = self._start(seeds)
        lanes = {name: records[name][0, : len(seeds)] for name in kernels.NUMBERS}
        largest = LargestErrors(len(seeds), self._total)
        errors = np.empty((max(_STRIDE, largest.kept), WIDTH), np.float32)
        for start in range(0, self._total, len(errors)):
            stop = min(start + len(errors), self._total)
            self._advance(
                self._source, self._model.p, self._plans, detectors, records, start, stop,
                self._total - judged, errors,
            )  # fmt: skip
            largest.add(errors[: stop - start], lanes["worst"])
            lanes["worst"][:] = 0
        detector = np.asarray(detectors)[: len(seeds)]
        with np.errstate(all="ignore"):
            spread = np.sqrt(lanes["squares"] / self._total - (lanes["total"] / self._total) ** 2)
            available = lanes["available"]
            in_signal_units = {
                "error": lanes["distance"] / judged,
                "mean_error": lanes["apart_sum"] / available,
                "peak_error": largest.peaks(available),
            }
            runs = np.zeros(len(seeds), RUN)  # which is right for the wire of a clean link
            for name, error in in_signal_units.items():
                runs[name] = np.where(np.isfinite(error / spread), error / spread, np.inf)
        runs["availability"] = available / self._total
        runs["longest_outage"] = np.where(available, lanes["longest_outage"] * self._dt, np.inf)
        runs["seed"] = seeds
        runs["escaped"] = ~(np.abs(lanes["signal"]) < DIVERGED)
        runs["locked"] = detector["state"] == lock.LOCKED
        runs["lock_time"] = np.where(detector["locked_at"] < 0, np.nan, detector["locked_at"])
        runs["lock_time"] *= self._dt
        runs["gamma"] = np.where(np.isfinite(lanes["gamma"]), lanes["gamma"], np.nan)
        return runs

    def trajectory(self, seed: int, every: int = 1) -> Trajectory:
        """One run, seen just before every so many samples."""
        records, detectors = self._start([seed])
        samples = range(0, self._total, every)
        x1, x2 = np.empty((2, len(self._model.states), len(samples)))
        gamma, errors = np.empty(len(samples)), np.empty((every, WIDTH), np.float32)
        now = records["x1"][0, :, 0], records["x2"][0, :, 0], records["gamma"][0, :1]
        for row, start in enumerate(samples):
            x1[:, row], x2[:, row], gamma[row : row + 1] = now
            self._advance(
                self._source, self._model.p, self._plans, detectors, records, start, start + every,
                self._total, errors,
            )  # fmt: skip
        with np.errstate(all="ignore"):
            true = [self._code.output(tuple(x), self._source.p) for x in x1.T]
            estimate = [self._code.output(tuple(x), self._model.p) for x in x2.T]
        return Trajectory(
            np.array(samples) * self._dt, np.array(true), np.array(estimate), gamma, x2.T
        )

    def _start(self, seeds: Sequence[int]) -> tuple[Lanes, Sequence[LockDetector]]:
        def starts(system: System, role: str) -> Floats:
            return attractor.random_points(system, [generator(s, role, "start") for s in seeds])

        x1 = starts(self._sender, "sender")
        x2 = self._settings.state0 or starts(self._model, self._role)
        records = make_lanes(len(self._model.states), kernels.VECTORS, kernels.NUMBERS)
        for name, states in (("x1", x1), ("x2", x2)):  # spare lanes repeat the first ones
            records[name][0] = np.resize(states, (WIDTH, x1.shape[1])).T
        records["gamma"] = self._settings.gamma0
        count = math.ceil(len(seeds) / VECTOR) * VECTOR
        return records, duplicate(self._detector, count)
