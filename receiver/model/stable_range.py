"""What the receiver learns from its own model about which γ can synchronize it.

This is a quick master stability function of the sampled equations, good to a few percent.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import cycle

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics import cache, orbits
from chaoslink.dynamics.attractor import Attractor, responding, scattered, study
from chaoslink.dynamics.coupling.design import coupled
from chaoslink.dynamics.jit.compilation import bind, compile_system
from chaoslink.dynamics.jit.vectors import Vector
from chaoslink.dynamics.system import Equations, System
from chaoslink.dynamics.trees import is_constant
from chaoslink.sources import fingerprint

_PERIODS = 400  # over which an exponent is measured
_FEWEST_SAMPLES = 200  # however coarse the sampling is
_GAMMAS = 64  # that are tried, about 15% apart
_WEAKEST = 0.05, 0.01  # e-folds in a period, or in an interval if that is less: the first γ tried
OVERSHOOT = 1.8  # a held error overshoots without end once γ closes it twice over in an interval
_BLOWN_UP = 1e3  # e-folds in a period: stands for an exponent that overflowed
_DIRECT_SHARE = 0.05  # of the whole push of H; if less of it reaches h at once, that is chance
_FINEST = 400  # samples per period beyond which sampling no longer matters here


@dataclass(frozen=True)
class StabilityCurve:
    """The conditional Lyapunov exponent at each of several γ."""

    leverage: float  # the rate at which γ = 1 closes an error in h
    gammas: Floats
    exponents: Floats

    def ranges(self, margin: float = 0.0) -> list[tuple[float, float]]:
        """The ranges of γ whose exponent is below this share of the best one."""
        return list(self._ranges(margin) if margin else self._stable)

    @cached_property
    def _stable(self) -> list[tuple[float, float]]:
        return self._ranges(0.0)

    def _ranges(self, margin: float) -> list[tuple[float, float]]:
        best = self.exponents.min()
        return intervals_below(self.gammas, self.exponents - margin * best) if best < 0 else []

    def least(self, margin: float) -> float:
        """The least γ with this share of the best exponent: more would let in more noise."""
        return float(self.gammas[np.argmax(self.exponents <= margin * self.exponents.min())])


def intervals_below(x: Floats, y: Floats) -> list[tuple[float, float]]:
    """Where the line through the points is below zero."""
    below = y < 0
    flips = np.flatnonzero(below[1:] != below[:-1])
    zeros = x[flips] + (x[flips + 1] - x[flips]) * y[flips] / (y[flips] - y[flips + 1])
    edges = [*x[:1][below[:1]].tolist(), *zeros.tolist(), *x[-1:][below[-1:]].tolist()]
    return list(zip(edges[::2], edges[1::2], strict=True))


def survey(system: System, interval: float) -> StabilityCurve:
    """The curve for samples that are `interval` apart in model time."""
    shape, system = study(system), coupled(system)
    return _survey(system.equations, system.p, shape, max(interval, shape.period / _FINEST))


@lru_cache(maxsize=64)
def _survey(equations: Equations, p: Vector, shape: Attractor, interval: float) -> StabilityCurve:
    code = compile_system(equations)
    leverage = _leverage(equations, p, shape)
    weakest = min(_WEAKEST[0] / shape.period, _WEAKEST[1] / interval)
    gammas = np.geomspace(weakest, OVERSHOOT / interval, _GAMMAS) / leverage
    start = tuple(shape.points[0].tolist())

    def measure() -> list[float]:
        substeps = math.ceil(2 * interval / shape.step)
        samples = max(_FEWEST_SAMPLES, int(_PERIODS * shape.period / interval))
        for x in scattered(shape.points):
            vectors = np.tile(shape.spread * responding(equations), (len(gammas), 1))
            drives, exponents = np.zeros((2, len(gammas)))
            bind(orbits.conditional_exponents, code)(
                x, p, interval / substeps, substeps, samples, gammas, shape.spread, vectors,
                drives, exponents,
            )  # fmt: skip
            if np.isfinite(exponents).any():
                break
        return list(np.where(np.isfinite(exponents), exponents, _BLOWN_UP / shape.period))

    key = cache.digest(code.__name__, start, p, interval, fingerprint(__name__))
    return StabilityCurve(leverage, gammas, np.array(cache.remember(f"survey_{key}", measure)))


def _leverage(equations: Equations, p: Vector, shape: Attractor) -> float:
    """The size of ∇h·H; or, where H drives states that h does not show, its like in their units."""
    code, points = compile_system(equations), [tuple(point) for point in shape.points]
    with np.errstate(all="ignore"):
        varies = not all(map(is_constant, equations.coupling))
        pushes = [code.tangent(x, p, code.STATES, 1.0) for x in points[: None if varies else 1]]
        slopes = [code.slope(x, p, push) for x, push in zip(points, cycle(pushes))]
        direct = math.sqrt(np.mean(np.square(slopes)))
    indirect = shape.amplitude * float(np.linalg.norm(pushes / shape.spread)) / len(pushes) ** 0.5
    return direct if direct > _DIRECT_SHARE * indirect else indirect if indirect > 0 else 1.0
