"""The sender's chaotic system, x₁, with the imperfections that a real one has."""

from collections.abc import Mapping
from math import sqrt
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from chaoslink.arrays import Floats
from chaoslink.dynamics.reading.source import SystemSetting
from chaoslink.dynamics.system import load_system
from chaoslink.errors import InputError, RunError, printable
from chaoslink.learned import is_learned
from chaoslink.schedule import Schedule, scheduled
from chaoslink.seeds import generator
from chaoslink.settings import Assignments, Seed, Settings, split_assignments
from chaoslink.units import Interval, RelativeChange, Share, parse_share

DIVERGED = 1e100  # no attractor reaches this size, and its square is still finite


def _split_drifts(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    parts = [part.partition(":") for part in value.split(";") if part.strip()]
    if not all(colon for _, colon, _ in parts):
        raise ValueError("write it as name:schedule, such as c:500=10% or c:1000~10%")
    return {name.strip(): schedule.strip() for name, _, schedule in parts}


_Drift = Annotated[Schedule, scheduled(lambda value: Schedule.parse(value, parse_share, "0%"))]


class OscillatorSettings(Settings):
    system: SystemSetting = Field(
        "rossler", description="A catalogue name or the path of a system file."
    )
    parameters: Assignments = Field({}, description="Overrides of the model, as a=0.2,c=5.7.")
    dt: Interval = Field(None, gt=0, description="Stream time between samples, as 0.01 or 10ms.")
    mismatch: Annotated[dict[str, RelativeChange], BeforeValidator(split_assignments)] = Field(
        {}, description="How far the sender's parameters are off the model's, as c=1%."
    )
    drift: Annotated[dict[str, _Drift], BeforeValidator(_split_drifts)] = Field(
        {},
        description="Changes of the sender's parameters over stream time: c:500=10% steps, "
        "c:1000~10% ramps, and semicolons part several.",
    )
    process_noise: Share = Field(
        0.0,
        description="How far noise pushes each state in one oscillation, as a share of its "
        "standard deviation.",
    )
    seed: Seed = 0


def refuse_learned(system: str) -> None:
    if is_learned(system):
        raise InputError(
            f"system is {printable(system)}, but a learned model has no equations for an "
            "oscillator to run; give the sender --recording or --sensor"
        )


class Oscillator:
    """A source of h(x₁). The samples do not depend on how many are read at a time."""

    def __init__(self, settings: OscillatorSettings) -> None:
        refuse_learned(settings.system)
        model = load_system(settings.system, settings.parameters)
        self._drifts = {model.index(name): drift for name, drift in settings.drift.items()}
        self._system = model.with_parameters(_shifted(model.parameters, settings.mismatch))

        # Late, because these load the compiler and the settings above are needed without it.
        from chaoslink.dynamics import attractor, orbits
        from chaoslink.dynamics.jit.compilation import bind, compile_system

        self.dt = settings.dt or attractor.default_dt(model)
        self._substeps = attractor.substeps(model, self.dt)
        self._step = self.dt / model.time_unit / self._substeps
        self._x = attractor.random_point(model, generator(settings.seed, "sender", "start"))
        self._random = generator(settings.seed, "sender", "process noise")
        shape = attractor.study(model)
        periods = self.dt / model.time_unit / shape.period
        self._noise_scale = settings.process_noise * sqrt(periods) * shape.spread
        self._noise_scale *= attractor.responding(model.equations)
        self._disturbed = bool(self._drifts or settings.process_noise)
        code = compile_system(model.equations)
        self._integrate = bind(orbits.disturbed_orbit if self._disturbed else orbits.orbit, code)
        self._count = 0
        self.read(0)  # compile now, and not when the first sample is due

    @property
    def position(self) -> tuple[float, ...]:
        """x₁ at the next sample."""
        return self._x

    def read(self, count: int) -> Floats:
        y, p, size = np.empty(count), self._system.p, len(self._x)
        if self._disturbed:
            times = (self._count + np.arange(count, dtype=np.float64)) * self.dt
            rows: Floats = np.tile(np.array(p), (count, 1))
            for index, drift in self._drifts.items():
                rows[:, index] *= 1 + drift.at(times)
            noise = self._noise_scale * self._random.standard_normal((count, size))
            self._x = self._integrate(self._x, rows, noise, self._step, self._substeps, y)
        else:
            self._x = self._integrate(
                self._x, p, self._step, self._substeps, np.empty((0, size)), y
            )
        self._count += count
        if count and not abs(y[-1]) < DIVERGED:
            raise RunError(
                f"the sender's {self._system.name} ran off to infinity before "
                f"t = {self._count * self.dt:g}; lessen its mismatch, drift or process_noise"
            )
        return y


def _shifted(parameters: Mapping[str, float], changes: Mapping[str, float]) -> dict[str, float]:
    return {name: parameters.get(name, 0.0) * (1 + change) for name, change in changes.items()}
