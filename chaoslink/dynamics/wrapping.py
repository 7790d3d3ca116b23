"""Arithmetic on values that wrap. With a turn of 0 they do not."""

from math import tau

import numpy as np

from chaoslink.dynamics.jit.compilation import kernel


@kernel
def whole_turns(difference: float, turn: float) -> float:
    """What to take off a difference so that it lies within half a turn of zero."""
    return turn * float(np.rint(difference / turn)) if turn else 0.0


@kernel
def wrapped(difference: float, turn: float) -> float:
    return difference - whole_turns(difference, turn) if turn else difference


@kernel
def nearest_angle(angle: float, other: float) -> float:
    """The same angle, within π of the other."""
    return angle - whole_turns(angle - other, tau)
