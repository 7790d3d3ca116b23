"""Where γ restarts, and the bounds that keep it from the edges of the stable range after a lock.

Errors linger near those edges. Within the bounds only the law moves γ. Beyond them, γ is also drawn
back at a steady pace.
"""

from typing import Annotated

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.records import Record
from receiver.model.plan import Plan
from receiver.model.stable_range import OVERSHOOT, StabilityCurve

RANGES = 4  # stable ranges that are kept; no known system has more than two
_RESTART_FACTORS = (1, 2, 0.5, 1, 4, 0.25)  # times the best γ: the values to restart from, in turn
_ATTEMPTS_AT_EACH = 2  # since one may fail merely through its start
# Shares of the best exponent. Noise lets the error burst near the upper edge of a stable range.
_SAFE_BELOW, _SAFE_ABOVE, _ENOUGH, _NEARLY_BEST = 0.3, 0.5, 0.65, 0.85
_FALLBACK_RATE = 12  # e-folds in a period, for a system with no stable γ
_PULL = 0.1  # in the law's unit of speed; the saturated law reaches 0.2
_EXACT_ERROR = 0.005  # a model error that an exact model on a good link stays below
_INEXACT_WINDOWS = 8  # more above it than below, so that a burst of errors does not count
_HEADROOM = 3  # a factor; a stable range that ends sooner holds γ down by itself


class CouplingPlan(Plan):
    restart_gammas: Annotated[Floats, len(_RESTART_FACTORS)]
    ranges: Annotated[Floats, (RANGES, 2)]  # where γ is safely stable
    range_count: int
    enough: float  # the least γ that is well inside the stable range
    gamma_limit: float


class GammaBounds(Record):
    low: float
    high: float
    inexact_windows: int


def plan_coupling(plan: CouplingPlan, stability: StabilityCurve) -> None:
    safe = _safe_ranges(stability)[:RANGES]
    best = stability.least(_NEARLY_BEST) if safe else _FALLBACK_RATE / (plan.period * plan.leverage)
    plan.gamma_limit = OVERSHOOT / (plan.leverage * plan.interval)
    most = max(best, plan.gamma_limit / OVERSHOOT)
    plan.restart_gammas = np.minimum(best * np.array(_RESTART_FACTORS), most)
    plan.enough = stability.least(_ENOUGH)
    plan.range_count = len(safe)
    plan.ranges[: len(safe)] = np.reshape(safe, (-1, 2))


def _safe_ranges(stability: StabilityCurve) -> list[tuple[float, float]]:
    tops = [top for _, top in stability.ranges(_SAFE_ABOVE)]
    return [
        (low, max((top for top in tops if low < top <= high), default=high))
        for low, high in stability.ranges(_SAFE_BELOW)
    ]


@kernel
def against_loss(plan: Plan, share: float, gamma: float) -> float:
    """The γ that has, when this share of the samples comes, the effect of `gamma` when all do."""
    full_correction = 1 / (plan.leverage * plan.interval)
    return float(min(gamma / share, max(gamma, full_correction)))


@kernel
def for_attempt(plan: CouplingPlan, share: float, attempt: int) -> float:
    turn = attempt // _ATTEMPTS_AT_EACH % len(_RESTART_FACTORS)
    return against_loss(plan, share, plan.restart_gammas[turn])


@kernel
def is_safe(plan: CouplingPlan, share: float, gamma: float) -> bool:
    safe = False
    for i in range(plan.range_count):
        low = against_loss(plan, share, plan.ranges[i, 0])
        safe |= low <= gamma <= against_loss(plan, share, plan.ranges[i, 1])
    return safe


@kernel
def remove(bounds: GammaBounds) -> None:
    bounds.low, bounds.high, bounds.inexact_windows = 0.0, np.inf, 0


@kernel
def place(
    plan: CouplingPlan, bounds: GammaBounds, share: float, gamma: float, model_error: float
) -> None:
    """Around the safe range that is nearest to γ."""
    distance = np.inf
    for i in range(plan.range_count):
        low = against_loss(plan, share, plan.ranges[i, 0])
        high = against_loss(plan, share, plan.ranges[i, 1])
        outside = max(low - gamma, gamma - high)
        if outside < distance:
            bounds.low, bounds.high, distance = low, high, outside
    # With an imperfect model a larger γ always shrinks the residual, so the law would raise it
    # without end. That takes x₂ off the model's orbits, and spoils its predictions across gaps.
    count = bounds.inexact_windows + (1 if model_error > _EXACT_ERROR else -1)
    bounds.inexact_windows = min(max(count, 0), 2 * _INEXACT_WINDOWS)
    enough = against_loss(plan, share, plan.enough)
    inexact = bounds.inexact_windows >= _INEXACT_WINDOWS
    if inexact and bounds.low <= enough < bounds.high / _HEADROOM:
        bounds.high = enough


@kernel
def pulled(plan: Plan, bounds: GammaBounds, gamma: float, speed: float) -> float:
    """γ after one tick's pull. `speed` is the law's unit of γ̇."""
    pull = _PULL * speed * plan.tick * plan.interval
    inside = min(max(gamma, bounds.low), bounds.high)
    return gamma + min(max(inside - gamma, -pull), pull)
