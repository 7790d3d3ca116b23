"""A copy of x₂ that runs free of the signal, to show whether the model can predict on its own."""

from typing import Annotated

from chaoslink.arrays import Floats, Vector
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.modules import CompiledSystem
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.jit.vectors import load, store
from chaoslink.dynamics.stepping import coast
from chaoslink.dynamics.system import MAX_STATES
from chaoslink.dynamics.wrapping import whole_turns
from receiver.model.plan import Plan


class Probe(Record):
    x: Annotated[Floats, MAX_STATES]
    age: int  # ticks since it was copied from x₂; 0 if there is none
    gain: float  # as it stood then
    miss: float  # the latest, squared


@kernel
def step_length(plan: Plan) -> float:
    return plan.tick * plan.interval / plan.probe_steps


@kernel
def squared_miss(reach: float, foreseen: float, estimate: float) -> float:
    error = abs(foreseen - estimate)
    return error**2 if error < reach else reach**2


@kernel
def advance(
    system: CompiledSystem, plan: Plan, probe: Probe, x: Vector, p: Vector, gain: float,
    speed: float,
) -> float:  # fmt: skip
    """Run one tick, and return the squared miss. When its time is up it starts anew from x.

    The signal runs `speed` times as fast as dt says.
    """
    free, miss = x, 0.0
    if probe.age:
        free = coast(system, load(x, probe.x), p, speed * step_length(plan), plan.probe_steps)
        # A gain that chases the signal must not do the model's predicting for it.
        foreseen = system.output(free, p) * (probe.gain / gain)
        estimate = system.output(x, p)
        foreseen -= whole_turns(foreseen - estimate, plan.turn)
        miss = squared_miss(plan.reach, foreseen, estimate)
    if probe.age == plan.probe_ticks:
        free, probe.age = x, 0
    if probe.age == 0:
        probe.gain = gain
    probe.age += 1
    probe.miss = miss
    store(free, probe.x)
    return miss


@kernel
def discard(probe: Probe) -> None:
    probe.age = 0
