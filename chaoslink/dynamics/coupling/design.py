"""The designed coupling of a system: as equations for a receiver, and as text for a file.

It is a constant vector where one will do. Otherwise each entry is linear in the receiver's states,
and in the cosine and sine of those that are angles. It is scaled so that γ = 1 suits it.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats, Vector
from chaoslink.dynamics import cache, orbits, trees
from chaoslink.dynamics.attractor import Attractor, responding, scattered, study
from chaoslink.dynamics.coupling.covariance import Linearized
from chaoslink.dynamics.coupling.search import SAMPLES_A_PERIOD, best_weights
from chaoslink.dynamics.equations import MAX_WEIGHTS, Equations
from chaoslink.dynamics.expression import Operation, Tree
from chaoslink.dynamics.jit.compilation import bind, compile_system
from chaoslink.dynamics.system import System
from chaoslink.sources import fingerprint

_PERIODS = 400  # of the orbit, for rare bursts of error to show
_MOST_NUMBERS = 4e6  # in its matrices Φ, which shortens it for a system of many states
_STRAYED = 5  # widths of the attractor; an orbit that goes further has left it
_DIGITS = 4
_STILL = 1e-6  # of a feature's size: one that varies less is a constant


class _Feature(NamedTuple):
    state: int
    function: str  # cos, sin, or none

    def tree(self) -> Tree:
        slot = f"x[{self.state}]"
        return Operation(self.function, (slot,)) if self.function else slot

    def text(self, system: System) -> str:
        name = system.states[self.state]
        return f"{self.function}({name})" if self.function else name

    def values(self, states: Floats) -> Floats:
        column: Floats = states[:, self.state]
        return getattr(np, self.function)(column) if self.function else column


def coupled(system: System) -> System:
    """The system itself if it has a coupling; else with the designed one in its equations.

    The weights are further parameters, so that other values of the others need no compiler.
    """
    if any(system.equations.coupling):
        return system
    weights, equations = _weights(system), system.equations
    terms = [1.0, *(feature.tree() for feature in _features(equations))][: weights.shape[1]]
    slots = iter(f"p[{len(system.p) + j}]" for j in range(weights.size))
    coupling = tuple(
        trees.total(*(trees.product(next(slots), term) for term in terms)) if responds else 0.0
        for responds in responding(equations)
    )
    count = equations.parameter_count + weights.size
    equations = replace(equations, coupling=coupling, parameter_count=count)
    return replace(system, equations=equations, weights=tuple(weights.ravel().tolist()))


def coupling_table(system: System) -> dict[str, float | str]:
    """The given coupling, or else the designed one, as a system file would hold it."""
    if system.file.coupling is not None:
        return dict(system.file.coupling)
    names = np.array(system.states)[responding(system.equations) > 0].tolist()
    features = [feature.text(system) for feature in _features(system.equations)]
    table: dict[str, float | str] = {}
    for name, (constant, *slopes) in zip(names, _weights(system).tolist(), strict=True):
        pairs = zip(slopes, features, strict=False)
        terms = "".join(f" {'-' if w < 0 else '+'} {abs(w):g}*{text}" for w, text in pairs if w)
        table[name] = f"{constant:g}{terms}" if terms else constant
    return table


def _features(equations: Equations) -> list[_Feature]:
    """Phases are left out, since a receiver must synchronize before it knows them."""
    states = np.flatnonzero(responding(equations)).tolist()
    features = [
        _Feature(i, function)
        for i in states
        for function in (("cos", "sin") if i in equations.angles else ("",))
    ]
    return features if len(states) * (1 + len(features)) <= MAX_WEIGHTS else []


def _weights(system: System) -> Floats:
    """A row for each state that responds: a constant, and perhaps a slope for each feature."""
    return _remembered(system.equations, system.p, study(system))


@lru_cache(maxsize=64)
def _remembered(equations: Equations, p: Vector, shape: Attractor) -> Floats:
    key = cache.digest(equations, shape.points[0].tolist(), p, fingerprint(__name__))
    with np.errstate(all="ignore"):
        return np.array(cache.remember(f"coupling_{key}", lambda: _design(equations, p, shape)))


def _design(equations: Equations, p: Vector, shape: Attractor) -> list[list[float]]:
    interval, n = shape.period / SAMPLES_A_PERIOD, len(shape.spread)
    samples = min(_PERIODS * SAMPLES_A_PERIOD, int(_MOST_NUMBERS / n**2))
    substeps = math.ceil(2 * interval / shape.step)
    for x in scattered(shape.points):
        (states, slopes), (Phi_t, Gamma_t) = np.zeros((2, samples, n)), np.zeros((2, samples, n, n))
        bind(orbits.linearize, compile_system(equations))(
            x, p, interval / substeps, substeps, states, slopes, Phi_t, Gamma_t
        )
        if (np.abs(states - x) <= _STRAYED * (shape.high - shape.low)).all():
            break
    kept = np.flatnonzero(responding(equations))
    spread = shape.spread[kept]

    def in_spreads(transposed: Floats) -> Floats:
        return transposed[:, kept][:, :, kept].swapaxes(1, 2) * spread / spread[:, None]

    columns = [feature.values(states) for feature in _features(equations)]
    features = _finite(np.column_stack([np.ones(samples), *columns]))
    mean, deviation = features.mean(axis=0), features.std(axis=0)
    deviation[deviation <= _STILL * np.abs(mean)] = np.inf
    mean[0], deviation[0] = 0, 1
    orbit = (
        in_spreads(Phi_t),
        in_spreads(Gamma_t) / interval,
        slopes[:, kept] * spread / shape.amplitude,
        (features - mean) / deviation,
    )
    W = best_weights(Linearized(*map(_finite, orbit)))
    W = W * spread[:, None] / (shape.amplitude * interval * deviation[: W.shape[1]])
    W[:, 0] -= W @ mean[: W.shape[1]]
    return [[float(f"{weight:.{_DIGITS}g}") for weight in row] for row in W]


def _finite(values: Floats) -> Floats:
    return np.nan_to_num(values, posinf=0, neginf=0)
