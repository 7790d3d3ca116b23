"""The scales that the receiver's kernels work in, all from its settings and its own model.

Times are model time, and counts are samples unless their name says otherwise. Supervision acts
once a *tick* (a sixteenth of a period) and judges once a *window* (a period). An *amplitude* is the
standard deviation of the model's output.
"""

import math
from typing import Annotated

import numpy as np

from chaoslink.arrays import Floats, Integers
from chaoslink.dynamics.attractor import SPANS, Attractor, study, substeps
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.system import MAX_STATES, System
from chaoslink.errors import InputError
from receiver.model.stable_range import StabilityCurve, survey
from receiver.settings import ReceiverSettings

MAX_IDENTIFIED = 15
UNKNOWNS = 1 + MAX_IDENTIFIED  # the logarithm of the gain, then parameters, then drives' phases
RESTART_POINTS = 31  # a prime, so that every point is tried with every γ and every gain

_TICKS = 16  # in a period: often enough to catch x₂ on its way out, and seldom enough to be cheap
_FEWEST_WINDOW_TICKS = 4  # the test for a sine wave compares ticks a quarter of a window apart
_FEWEST_PROBE_TICKS = 2  # over less, any state predicts well
_PROBE_COARSENESS = 1.5  # times the accurate step; the probe need only be good to a percent
_RESTART_STRIDE = 7  # points of the attractor between restart points, so that they lie apart
# The default holdover. The error grows twentyfold in three Lyapunov times.
_HOLDOVER_LYAPUNOV_TIMES = 3
_HOLDOVER_PERIODS = 8  # for a model that is hardly chaotic, and so is limited by its flaws
_HARMLESS_GAP_PERIODS = 2  # at most this, or the Lyapunov time in which the error grows e-fold
# Sizes, in widths of the attractor. A model with rough parameters may have a much smaller one.
_BOX_MARGIN = 5  # around it, within which x₂ may stay
_REACH = 3  # the largest error that a reading of this system can have
_OUTPUT_MARGIN = 2  # in reaches, within which the estimate may stay
# Where a twentieth of all periods or more are flat, memories lengthen so as to span a flat spell.
_MEMORY_PER_FLAT_SHARE = 22
_PATIENCE_PERIODS = 14  # for a search: nearly all that succeed do so sooner
_SETTLING_E_FOLDS = 6  # further patience, for the error to shrink 400-fold at the best γ
_MOST_SETTLING_PERIODS = 60  # however slowly it shrinks
_IDENTIFYING_PATIENCE = 4  # times as long, since parameters must settle first
_IDENTIFYING_LEVEL_MARGIN = 1.3  # a factor by which rough parameters may change the level
_PARAMETER_RANGE = 5  # a factor around its start, within which an identified parameter stays
_ZERO_PARAMETER_RANGE = 10  # either way, for one that starts at 0 and so has no scale


class Plan(Record):
    """Fixed once it is made. Every part of an estimator with equations may read it."""

    # Time
    interval: float  # between samples
    step: float
    substeps: int
    tick: int
    window_ticks: int
    probe_ticks: int  # how far ahead the model must predict
    probe_steps: int  # integration steps in a tick
    patience_windows: int  # for a search to win a lock
    holdover_after: int
    holdover_limit: int
    gap_growth: float  # the factor by which an error grows, on average, in an interval
    smoothing: float  # the weight of one error in their running mean over a tick
    # The model's attractor, as in Attractor
    period: float
    amplitude: float
    level: float
    level_range: Annotated[Floats, (SPANS, 2)]
    quietest: float
    memory_factor: float  # 1, or more where the signal has long flat spells that say little
    reach: float  # an error beyond this is no reading of the system
    turn: float  # by which the output wraps if it is an angle, and else 0
    output_box: Annotated[Floats, 2]
    box: Annotated[Floats, (2, MAX_STATES)]
    spread: Annotated[Floats, MAX_STATES]
    points: Annotated[Floats, (RESTART_POINTS, MAX_STATES)]
    leverage: float  # the rate at which γ = 1 closes an error in h
    # Unknowns
    gain_known: bool
    unknowns: int  # the gain and the identified parameters
    sought: int  # those and the phases, which the adaptive estimator seeks in the same way
    phases: Annotated[Integers, UNKNOWNS]  # where each of these stands in x
    slots: Annotated[Integers, UNKNOWNS]  # where each identified parameter stands in p
    units: Annotated[Floats, UNKNOWNS]
    bounds: Annotated[Floats, (UNKNOWNS, 2)]


def check(system: System, settings: ReceiverSettings) -> None:
    """Refuse settings that do not suit the system. This needs no compiler."""
    for name in settings.identify:
        system.index(name)
    if len(set(settings.identify)) > (most := MAX_IDENTIFIED - len(system.equations.phases)):
        raise InputError(f"identify names too many parameters; name at most {most}")
    if settings.identify and settings.plain:
        raise InputError("identify goes beyond the paper's equations; drop plain or identify")
    sizes = len(system.file.equations), len(system.states)  # the phases of drives may be left out
    if settings.state0 is not None and len(settings.state0) not in sizes:
        raise InputError(
            f"state0 has {len(settings.state0)} numbers; give one for each of "
            f"{', '.join(system.file.equations)}"
        )


def fill_plan(plan: Plan, system: System, settings: ReceiverSettings, dt: float) -> StabilityCurve:
    """Returns the stability curve that went into it."""
    shape = study(system)
    plan.interval = dt / system.time_unit
    plan.substeps = substeps(system, dt)
    plan.step = plan.interval / plan.substeps
    stability = survey(system, dt / system.time_unit)
    plan.leverage, plan.turn = stability.leverage, system.turn
    _plan_time(plan, shape, None if settings.holdover is None else settings.holdover / dt)
    _plan_patience(plan, shape, stability)
    _plan_attractor(plan, shape)
    _plan_unknowns(plan, system, settings)
    return stability


def parameter_range(start: float) -> list[float]:
    """The least and the most that a parameter may be found to be."""
    if start == 0:
        return [-_ZERO_PARAMETER_RANGE, _ZERO_PARAMETER_RANGE]
    return sorted((start / _PARAMETER_RANGE, start * _PARAMETER_RANGE))


def _plan_time(plan: Plan, shape: Attractor, holdover: float | None) -> None:
    period = shape.period / plan.interval
    lyapunov_time = 1 / (shape.lyapunov * plan.interval) if shape.chaotic else math.inf
    tick = plan.tick = max(1, round(period / _TICKS))
    plan.gap_growth = math.exp(1 / lyapunov_time)
    plan.smoothing = 1 / tick
    plan.window_ticks = max(_FEWEST_WINDOW_TICKS, round(period / tick))
    plan.probe_ticks = max(_FEWEST_PROBE_TICKS, round(min(period, lyapunov_time) / tick))
    plan.probe_steps = math.ceil(tick * plan.interval / (_PROBE_COARSENESS * shape.step))
    if holdover is None:
        holdover = min(_HOLDOVER_LYAPUNOV_TIMES * lyapunov_time, _HOLDOVER_PERIODS * period)
    holdover = min(holdover, 1e18)  # it must fit 64 bits
    plan.holdover_limit = max(1, round(holdover))
    plan.holdover_after = max(
        1, round(min(lyapunov_time, _HARMLESS_GAP_PERIODS * period, holdover))
    )


def _plan_patience(plan: Plan, shape: Attractor, stability: StabilityCurve) -> None:
    plan.patience_windows = _PATIENCE_PERIODS
    if stability.ranges():
        e_folds = -stability.exponents.min() * shape.period  # in a period
        plan.patience_windows += int(min(_SETTLING_E_FOLDS / e_folds, _MOST_SETTLING_PERIODS))


def _plan_attractor(plan: Plan, shape: Attractor) -> None:
    size = len(shape.spread)
    plan.period, plan.amplitude, plan.quietest = shape.period, shape.amplitude, shape.quietest
    plan.level, plan.level_range = shape.level, shape.level_range
    plan.memory_factor = max(1, _MEMORY_PER_FLAT_SHARE * shape.flat_share)
    margin = _BOX_MARGIN * np.maximum(shape.high - shape.low, shape.spread)
    plan.box[:, :size] = shape.low - margin, shape.high + margin
    plan.reach = _REACH * np.ptp(shape.output_range)
    plan.output_box = shape.output_range + np.array([-1, 1]) * _OUTPUT_MARGIN * plan.reach
    plan.spread[:size] = shape.spread
    rows = _RESTART_STRIDE * np.arange(RESTART_POINTS) % len(shape.points)
    plan.points[:, :size] = shape.points[rows]


def _plan_unknowns(plan: Plan, system: System, settings: ReceiverSettings) -> None:
    names = list(dict.fromkeys(settings.identify))
    plan.gain_known = settings.gain is not None
    plan.unknowns = 1 + len(names)
    for j, name in enumerate(names, start=1):
        value = system.parameters[name]
        plan.slots[j], plan.units[j] = system.index(name), abs(value) or 1.0
        plan.bounds[j] = parameter_range(value)
    plan.sought = plan.unknowns + len(system.equations.phases)
    plan.phases[plan.unknowns : plan.sought] = system.equations.phases
    if names:
        plan.patience_windows *= _IDENTIFYING_PATIENCE
        plan.level_range *= (1 / _IDENTIFYING_LEVEL_MARGIN, _IDENTIFYING_LEVEL_MARGIN)
