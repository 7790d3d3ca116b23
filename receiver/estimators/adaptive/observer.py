"""The paper's observer: γ, ξ and G, how they drive x₂, and the units that the law works in."""

from typing import Annotated

import numpy as np

from chaoslink.arrays import Floats, Vector
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.modules import CompiledSystem, StateShape
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.jit.vectors import flush, flush_all, load, norm, scale, store
from chaoslink.dynamics.stepping import step_state, step_tangent
from chaoslink.dynamics.system import MAX_STATES
from receiver.estimators.adaptive import gauss_newton
from receiver.estimators.adaptive.equations import Tuning, respond
from receiver.estimators.adaptive.gauss_newton import GaussNewton
from receiver.estimators.adaptive.plan import AdaptivePlan
from receiver.laws import Law
from receiver.supervision import gamma_bounds
from receiver.supervision.gamma_bounds import GammaBounds
from receiver.supervision.guard import Guard
from receiver.supervision.window import Window

_LARGEST_XI = 30.0  # spreads of the state, per unit of γ; out of synchrony ξ grows without end
_CAUTION = 16.0  # how much slower than a Gauss–Newton step the law works once locked
_FAINTEST = 1e-4  # an error below this share of the amplitude is not worth moving γ for
_POWER_KEPT, _POWER_ADDED = 0.7, 0.3  # by each window: ξ swings widely from one to the next
_NOISY = 0.1  # a residual with less than this coherent share of its energy is mostly noise


class Observer(Record):
    gamma: float
    xi: Annotated[Floats, MAX_STATES]
    G: float
    bounds: GammaBounds
    speed: float  # the law's units as they stand now; see Tuning
    per_G: float
    xi_energy: float  # Σ (∇h·ξ)² over the present window
    xi_power: float  # its mean over the last few


@kernel
def advance(
    system: CompiledSystem, law: Law, plan: AdaptivePlan, observer: Observer,
    unknowns: GaussNewton, x: Vector, p: Vector, seen: bool, e: float, step: float,
) -> Vector:  # fmt: skip
    """Use one sample, and return x₂ at the next."""
    xi, gamma = load(x, observer.xi), observer.gamma
    if plan.guided:
        gamma = min(max(gamma, 0.0), plan.gamma_limit)
    h_xi = system.slope(x, p, xi) if seen else 0.0
    observer.xi_energy += h_xi * h_xi
    tuning = Tuning(
        plan.interval, plan.decay, plan.beta, plan.alpha,
        observer.speed, plan.per_gamma, observer.per_G, plan.per_e,
    )  # fmt: skip
    drive, xi_drive, observer.G, moved = respond(law, tuning, gamma, observer.G, e, h_xi)
    observer.gamma = max(moved, 0.0) if plan.guided else moved
    gauss_newton.sense(system, plan, unknowns, x, p, seen, e)
    for _ in range(plan.substeps):
        x_next = step_state(system, x, p, drive, step)
        xi = step_tangent(system, x, x_next, p, xi, xi_drive, step)
        gauss_newton.carry(system, plan, unknowns, x, x_next, p, gamma, step)
        x = x_next
    store(xi, observer.xi)
    return x


@kernel
def set_gamma(observer: Observer, gamma: float) -> None:
    observer.gamma = gamma


@kernel
def restart(plan: AdaptivePlan, observer: Observer, guard: Guard) -> None:
    """Only the paper's laws get a new γ. The others keep theirs, so that comparisons stay fair."""
    if plan.guided:
        observer.gamma = gamma_bounds.for_attempt(plan, guard.share, guard.attempt)
    elif not abs(observer.gamma) < np.inf:
        observer.gamma = 0.0
    gamma_bounds.remove(observer.bounds)
    observer.xi_energy = 0.0


@kernel
def reset(
    shape: StateShape, plan: AdaptivePlan, observer: Observer, guard: Guard, sums: Window
) -> None:
    """Forget what was learned of the effect of γ."""
    store(shape.STATES, observer.xi)
    observer.G = observer.xi_power = 0.0
    _set_units(plan, observer, guard, sums)


@kernel
def end_tick(shape: StateShape, plan: AdaptivePlan, observer: Observer) -> None:
    xi = flush_all(load(shape.STATES, observer.xi))
    observer.G = flush(observer.G)
    if not plan.plain:
        size = norm(xi, plan.spread) / plan.per_gamma
        if not size < np.inf or not abs(observer.G) < np.inf:
            xi, observer.G = shape.STATES, 0.0
        elif size > _LARGEST_XI:
            xi = scale(_LARGEST_XI / size, xi)
    if plan.guided and plan.beta:
        observer.gamma = gamma_bounds.pulled(plan, observer.bounds, observer.gamma, observer.speed)
    store(xi, observer.xi)


@kernel
def end_window(plan: AdaptivePlan, observer: Observer, guard: Guard, sums: Window) -> None:
    power = observer.xi_energy / (sums.ticks * plan.tick)
    faded = _POWER_KEPT * observer.xi_power + _POWER_ADDED * power
    observer.xi_power, observer.xi_energy = faded if power < np.inf else 0.0, 0.0
    _set_units(plan, observer, guard, sums)


@kernel
def _set_units(plan: AdaptivePlan, observer: Observer, guard: Guard, sums: Window) -> None:
    """Scale the gradient laws to the loss and, once locked, to the error that is left.

    G falls with the square of the error, so in the model's unit the law would stop short of the
    γ that suits the noise.
    """
    observer.speed, observer.per_G = plan.speed, plan.per_G
    if not plan.guided:
        return
    observer.speed /= guard.share
    observer.per_G /= guard.share**2
    if guard.has_locked:
        best = gamma_bounds.against_loss(plan, guard.share, plan.restart_gammas[0])
        power = observer.xi_power + (_FAINTEST * plan.amplitude / best) ** 2
        cautious = plan.nu / (_CAUTION * best * power)
        noisy = sums.coherent < _NOISY * sums.ee
        observer.per_G = cautious if noisy else min(cautious, observer.per_G)
