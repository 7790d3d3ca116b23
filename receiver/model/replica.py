"""The receiver's copy of the sender: its state x₂, its parameters, and what the link does."""

from typing import Annotated

import numpy as np

from chaoslink.arrays import Floats, Vector
from chaoslink.dynamics.equations import MAX_PARAMETERS, MAX_STATES, MAX_WEIGHTS
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.modules import CompiledSystem, StateShape
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.jit.vectors import put, store
from receiver.model.plan import Plan


class Replica(Record):
    x: Annotated[Floats, MAX_STATES]
    p: Annotated[Floats, MAX_PARAMETERS + 1 + MAX_WEIGHTS]
    gain: float  # received = gain × sent + offset
    offset: float
    clock: float  # the signal runs 1 + clock times as fast as dt says


def start(replica: Replica, x: Vector, p: Vector, gain: float) -> None:
    replica.x[: len(x)], replica.p[: len(p)], replica.gain = x, p, gain


@kernel
def place(replica: Replica, x: Vector) -> None:
    store(x, replica.x)


@kernel
def set_link(replica: Replica, gain: float, offset: float, clock: float) -> None:
    replica.gain, replica.offset, replica.clock = gain, offset, clock


@kernel
def set_parameter(plan: Plan, replica: Replica, j: int, value: float) -> None:
    """The j-th unknown, within its bounds."""
    replica.p[plan.slots[j]] = min(max(value, plan.bounds[j, 0]), plan.bounds[j, 1])


@kernel
def move(plan: Plan, replica: Replica, j: int, amount: float) -> None:
    """Change the j-th unknown by so many of its units."""
    if j == 0:
        replica.gain *= np.exp(amount)
    else:
        set_parameter(plan, replica, j, replica.p[plan.slots[j]] + amount * plan.units[j])


@kernel
def direction(system: CompiledSystem, plan: Plan, j: int) -> Vector:
    """One unit of the j-th unknown, as a change of the parameters."""
    return put(system.PARAMETERS, plan.slots[j], plan.units[j])


@kernel
def shift(shape: StateShape, replica: Replica, amount: float, along: Floats) -> None:
    for i in range(len(shape.STATES)):
        replica.x[i] += amount * along[i]
