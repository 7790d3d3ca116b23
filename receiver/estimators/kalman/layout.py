"""What the filters need beyond the common plan, and where each unknown stands in their state.

    states, clock, identified parameters, a parameter on trial, gain, its rate, offset, noise

A received sample is gain × h(x) + offset + noise + white noise.
"""

from itertools import islice, product
from typing import Annotated

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.attractor import study
from chaoslink.dynamics.jit.compilation import compile_system
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.system import MAX_PARAMETERS, MAX_STATES, System
from receiver.model.plan import MAX_IDENTIFIED, Plan, parameter_range

GAIN, RATE, OFFSET, NOISE, LINK_SIZE = range(5)  # counted from `link`
MAX_SIZE = MAX_STATES + 1 + MAX_IDENTIFIED + 1 + LINK_SIZE

# Samples over which the white noise is learned: a period, unless that is too few or too many.
_NOISE_MEMORY = (100, 400)
# Windows that a fresh start gets: three Lyapunov times, for what h hardly shows to settle.
_SETTLING_LYAPUNOV_TIMES, _FRESH_START_WINDOWS = 3, (8, 24)
_SIGN_PATTERNS = 4096  # tried for a symmetry: all there are, for up to twelve states
_SYMMETRY_POINTS = 8
_SHOWN_STRIDE = 8


class StateLayout(Record):
    plan: Plan
    clock: int  # where it stands, which is also the number of the model's states
    first_parameter: int
    identified: int
    on_trial: int
    link: int  # where the link's unknowns begin
    unknowns: int
    parameter_count: int  # of the model; p has a spare entry there, on which nothing depends
    p: Annotated[Floats, MAX_PARAMETERS + 1]
    units: Annotated[Floats, MAX_PARAMETERS + 1]
    bounds: Annotated[Floats, (MAX_PARAMETERS + 1, 2)]
    period: float  # in samples
    mean_output: float
    usual_gain: float  # 1, or the gain that the user stated
    two_signs: bool  # the gain may be negative
    noise_learning: float  # the weight of one sample
    fresh_start_ticks: int
    shown: Annotated[Floats, MAX_STATES]  # how much h shows of each state; 1 for the most


def fill_layout(layout: StateLayout, system: System, gain: float | None) -> None:
    """Its plan must be filled in already."""
    plan, shape, code = layout.plan, study(system), compile_system(system.equations)
    layout.clock, layout.identified = len(system.states), plan.unknowns - 1
    layout.first_parameter = layout.clock + 1
    layout.on_trial = layout.first_parameter + layout.identified
    layout.link = layout.on_trial + 1
    layout.unknowns = layout.link + LINK_SIZE
    layout.parameter_count = len(system.parameters)
    for k, value in enumerate(system.parameters.values()):
        layout.p[k], layout.units[k] = value, abs(value) or 1.0
        layout.bounds[k] = parameter_range(value)
    layout.period = shape.period / plan.interval
    layout.mean_output = float(
        np.mean([code.output(tuple(x), system.p) for x in shape.points.tolist()])
    )
    layout.shown[: layout.clock] = _shown(system)
    layout.usual_gain = gain or 1.0
    layout.two_signs = not plan.gain_known and not hides_polarity(system)
    layout.noise_learning = 1 / np.clip(layout.period, *_NOISE_MEMORY)
    settling = _SETTLING_LYAPUNOV_TIMES / (shape.lyapunov * shape.period) if shape.chaotic else 0
    layout.fresh_start_ticks = round(plan.window_ticks * np.clip(settling, *_FRESH_START_WINDOWS))


def _shown(system: System) -> Floats:
    code, shape = compile_system(system.equations), study(system)
    steps, points = np.diag(shape.spread).tolist(), shape.points[::_SHOWN_STRIDE].tolist()
    with np.errstate(all="ignore"):
        slopes = [[code.slope(tuple(x), system.p, tuple(v)) for v in steps] for x in points]
    squares: Floats = np.nan_to_num(np.square(slopes), posinf=0).mean(axis=0)
    return squares / squares.max() if squares.max() > 0 else np.ones(len(squares))


def hides_polarity(system: System) -> bool:
    """Whether −h is also an output of the model, through a change of sign of some states
    and half a turn of some angles."""
    code, shape = compile_system(system.equations), study(system)

    def mirrors(signs: Floats, shifts: Floats, x: Floats) -> bool:
        here, there = tuple(x), tuple(signs * x + shifts)
        if not abs(code.output(here, system.p) + code.output(there, system.p)) < tolerance:
            return False
        change = signs * code.field(here, system.p, 0.0) - code.field(there, system.p, 0.0)
        return bool(np.all(np.abs(change) * shape.period < 1e-9 * shape.spread))

    tolerance = 1e-9 * shape.amplitude  # only rounding is allowed for
    points = shape.points[:: max(1, len(shape.points) // _SYMMETRY_POINTS)]
    choices = (
        product(
            (1.0,) if i in system.equations.phases else (-1.0, 1.0),
            (0.0, np.pi) if i in system.equations.angles else (0.0,),
        )
        for i in range(len(system.states))
    )
    patterns = map(np.transpose, islice(product(*choices), _SIGN_PATTERNS))
    with np.errstate(all="ignore"):
        return any(all(mirrors(signs, shifts, x) for x in points) for signs, shifts in patterns)
