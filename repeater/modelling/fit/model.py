"""From fitted values to a model that a receiver can use: one that stays on its attractor."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from chaoslink.dynamics.attractor import Attractor, study
from chaoslink.dynamics.jit.vectors import Vector
from chaoslink.errors import InputError, RunError
from repeater.modelling.fit.problem import Misses
from repeater.modelling.fit.settings import WITHOUT_EQUATIONS
from repeater.modelling.fit.template import TIME_UNIT, Values, rounded

_TRIES = 14  # sets of nearby values; each costs a study of its attractor
_TOLERATED = 1.1  # times the best error, which nearby values may cost
_ALIKE = 1.25  # the model's amplitude and the recording's are within this factor
_LARGEST_ERROR = 0.02  # of a value; a vague parameter is moved as if known this well
_SCATTER_GROWTH = 0.1  # standard errors more with each try, so the nearest come first


class Model(NamedTuple):
    values: dict[str, float]
    start: Vector
    shape: Attractor

    def samples_in(self, model_time: float, dt: float) -> int:
        return max(1, round(model_time * self.values[TIME_UNIT] / dt))


def usable_model(
    misses: Misses, values: Values, errors: Mapping[str, float], random: np.random.Generator
) -> Model:
    """Periodic windows and escapes lie densely among chaotic parameters, and the best fit may land
    on one. Values within its uncertainty then serve better."""
    problem, found = misses.problem, []
    states = problem.follow(values, misses.phase).states[problem.settled()]
    if phases := list(problem.template.opened.equations.phases):  # a file's start is at t = 0
        states = states[np.argsort(np.abs(states[:, phases]).sum(axis=1))[:_TRIES]]
    for nearby in _within_errors(misses, values, errors, random):
        start = tuple(rounded(value) for value in states[random.integers(len(states))].tolist())
        with suppress(InputError):
            shape = study(problem.template.system(nearby, start))
            alike = 1 / _ALIKE < shape.amplitude / problem.signal.deviation < _ALIKE
            found.append(((shape.at_rest, not alike), Model(nearby, start, shape)))
            if shape.chaotic and alike:
                return found[-1][1]
    if not found:
        raise RunError(
            f"{problem.template.original.name} does not fit: with the best values found, its orbit "
            "runs off to infinity; check the equations, output and column, or start closer; "
            + WITHOUT_EQUATIONS
        )
    return min(found, key=lambda entry: entry[0])[1]


def _within_errors(
    misses: Misses, values: Values, errors: Mapping[str, float], random: np.random.Generator
) -> Iterator[dict[str, float]]:
    allowed, given = _TOLERATED * misses.error(values), misses.problem.template.given
    names = [name for name in errors if name in misses.problem.template.original.parameters]
    for attempt in range(_TRIES):
        nearby = dict(values)
        for name in names if attempt > 1 else ():
            error = min(errors[name], _LARGEST_ERROR * abs(values[name]))
            nearby[name] += _SCATTER_GROWTH * attempt * error * random.standard_normal()
        nearby = {n: v if v == given[n] else rounded(v) for n, v in nearby.items()}
        if attempt <= 1 or misses.error(nearby) <= allowed:
            yield nearby
