"""The adaptive estimator's plan: that of its model, and the constants and units of its law."""

import math
import warnings
from collections.abc import Hashable, Sequence

from chaoslink.dynamics.jit.records import allocate
from chaoslink.dynamics.system import System
from chaoslink.errors import ModelWarning
from receiver.laws import Law, load_law
from receiver.model.advice import warn_of_model
from receiver.model.plan import fill_plan
from receiver.model.stable_range import StabilityCurve
from receiver.settings import ReceiverSettings
from receiver.supervision.gamma_bounds import CouplingPlan, plan_coupling

# The paper chose the laws' constants on a system with this amplitude, best γ and period.
_PAPER_AMPLITUDE, _PAPER_GAMMA, _PAPER_PERIOD = 7, 1.2, 2 * math.pi


class AdaptivePlan(CouplingPlan):
    plain: bool
    guided: bool  # γ is bounded, and restarts from a stable value when a search takes too long
    nu: float
    # As in Tuning
    decay: float
    beta: float
    alpha: float
    speed: float
    per_gamma: float
    per_G: float
    per_e: float


_latest: dict[Hashable, tuple[Sequence[AdaptivePlan], StabilityCurve]] = {}


def make_plan(system: System, settings: ReceiverSettings, dt: float) -> Sequence[AdaptivePlan]:
    """A plan never changes, so receivers that differ only in their seeds share one."""
    key = system.text, system.p, system.time_unit, dt, settings.model_dump_json(exclude={"seed"})
    plans, stability = _latest.get(key) or _new_plan(system, settings, dt)
    _latest.clear()
    _latest[key] = plans, stability
    warn_of_model(system, stability, dt)
    if settings.plain and system.equations.phases:
        problem = "has a drive, whose phase the paper's equations do not seek; drop plain"
        warnings.warn(f"{system.name} {problem}", ModelWarning, stacklevel=2)
    return plans


def _new_plan(
    system: System, settings: ReceiverSettings, dt: float
) -> tuple[Sequence[AdaptivePlan], StabilityCurve]:
    plans = allocate(AdaptivePlan)
    stability = fill_plan(plans[0], system, settings, dt)
    plan_coupling(plans[0], stability)
    _plan_law(plans[0], settings, load_law(settings.law))
    return plans, stability


def _plan_law(plan: AdaptivePlan, settings: ReceiverSettings, law: Law) -> None:
    """Constants that the user gave keep their meaning in model time."""
    plan.plain = settings.plain
    plan.guided = law.FOLLOWS_GRADIENT and not plan.plain
    as_published = plan.plain or (settings.alpha is not None and "alpha" in law.DEFAULTS)
    time = 1.0 if as_published else plan.period / _PAPER_PERIOD
    gamma = 1.0 if as_published else plan.restart_gammas[0] / _PAPER_GAMMA
    e = 1.0 if as_published else plan.amplitude / _PAPER_AMPLITUDE
    plan.speed, plan.per_gamma, plan.per_e = gamma / time, 1 / gamma, 1 / e
    plan.per_G = gamma / (e * e * time)
    defaults = {"beta": 0.0, "nu": 1.0, "alpha": 0.0} | law.DEFAULTS
    plan.beta = defaults["beta"] if settings.beta is None else settings.beta / plan.speed
    plan.nu = settings.nu or defaults["nu"] / time
    plan.alpha = defaults["alpha"] if settings.alpha is None else settings.alpha
    plan.decay = math.exp(-plan.nu * plan.interval)
