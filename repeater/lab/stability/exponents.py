"""Lyapunov exponents, each measured on several independent orbits so that it has an error bar."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.attractor import random_point, responding, study
from chaoslink.dynamics.coupling.design import coupled
from chaoslink.dynamics.jit.compilation import bind, compile_system
from chaoslink.dynamics.system import System
from chaoslink.errors import InputError
from chaoslink.seeds import generator
from receiver.model.stable_range import survey
from repeater.lab.runs.workers import cores
from repeater.lab.simd import WIDTH, make_lanes
from repeater.lab.stability import kernels
from repeater.lab.stability.settings import StabilitySettings

ORBITS = 16  # independent ones, enough for a steady error bar
_SPECTRUM_LONGER = 4  # a spectrum has few lanes, so it can afford longer orbits
_SETTLING = 0.1  # of an orbit, in which δx turns into the direction of fastest growth
_STIFFEST = 1.0  # the largest decay by coupling in one step, in e-folds
_LEAST_PERIODS = 20  # in an orbit that is cut short because its γ needs tiny steps
_MOST_STEPS = 1e9  # in an orbit; more would take hours
_ROUNDS_A_CALL = 20_000  # Ctrl-C is heard between calls
_FEWEST_STEPS = 8  # in an oscillation; longer steps do not follow the orbit


class Exponents:
    """Each method gives a row for each orbit. Rates are per unit of model time."""

    def __init__(self, system: System, settings: StabilitySettings) -> None:
        self._system, self._shape, self._coupled = system, study(system), coupled(system)
        self._grow = bind(kernels.grow, compile_system(self._coupled.equations))
        self._leverage = survey(system, self._shape.step).leverage
        self._step = settings.step or self._shape.step / 2
        self._time = settings.periods * self._shape.period / ORBITS
        self._seed, self._workers = settings.seed, settings.workers or cores()
        if not self._time / _MOST_STEPS <= self._step <= self._shape.period / _FEWEST_STEPS:
            raise InputError(
                f"step is {self._step:g}; for {settings.periods} periods of {system.name} it must "
                f"be between {self._time / _MOST_STEPS:.2g} and "
                f"{self._shape.period / _FEWEST_STEPS:.2g}"
            )

    @property
    def unit(self) -> float:
        """The γ that closes an error e-fold in one oscillation."""
        return 1 / (self._leverage * self._shape.period)

    def spectrum(self) -> Floats:
        """A drive's phase has the exponent 0, which is left out."""
        gammas = np.zeros(int(responding(self._system.equations).sum()))
        return self._measure(gammas, self._step, _SPECTRUM_LONGER * self._time, orthogonal=True)

    def largest(self, gammas: Floats) -> Floats:
        """The master stability function. All γ that can share a step share their orbits too."""
        stiffness = np.abs(gammas) * self._leverage * self._step / _STIFFEST
        halvings = np.ceil(np.log2(np.maximum(stiffness, 1)))
        exponents = np.empty((ORBITS, len(gammas)))
        for level in np.unique(halvings):
            shortest = min(self._time, _LEAST_PERIODS * self._shape.period)
            step, time = self._step / 2**level, max(self._time / 2**level, shortest)
            places = np.flatnonzero(halvings == level)
            for part in np.split(places, range(WIDTH, len(places), WIDTH)):
                exponents[:, part] = self._measure(gammas[part], step, time, orthogonal=False)
        return exponents

    def _measure(self, gammas: Floats, step: float, time: float, orthogonal: bool) -> Floats:
        size, count, spread = len(self._system.states), len(gammas), self._shape.spread
        steps = 4 if orthogonal else 32  # between normalizations; few, or δx's would align
        rounds = math.ceil(time / (steps * step))
        stopped = False

        def follow(orbit: int) -> Floats:
            random = generator(self._seed, "stability", str(orbit))
            x = random_point(self._system, random)
            lanes = make_lanes(size, ("delta",), ("gamma", "growth"))
            lanes["gamma"][0, :count] = gammas
            directions = random.standard_normal((size, WIDTH if orthogonal else 1))
            lanes["delta"][0] = (spread * responding(self._system.equations))[:, None] * directions
            for total in (math.ceil(_SETTLING * rounds), rounds):
                lanes["growth"] = 0
                while total > 0 and not stopped:
                    x = self._grow(
                        x, self._coupled.p, step, steps, min(total, _ROUNDS_A_CALL), spread, lanes,
                        count, orthogonal,
                    )  # fmt: skip
                    total -= _ROUNDS_A_CALL
            growth: Floats = lanes["growth"][0, :count]
            return growth / (rounds * steps * step)

        with ThreadPoolExecutor(self._workers) as threads:
            try:
                exponents = np.array(list(threads.map(follow, range(ORBITS))))
            finally:
                stopped = True
        if not np.isfinite(exponents).all():
            raise InputError(
                f"an orbit of {self._system.name} ran off to infinity or became undefined at a "
                f"step of {step:.2g}; give a shorter step, or check the equations"
            )
        return exponents
