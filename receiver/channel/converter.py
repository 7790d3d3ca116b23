"""Finds the marks of an analogue-to-digital converter: the limits of its range, and its step."""

from math import nan

from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.records import Record

# A difference is a whole number of steps by chance once in fifty, so 24 votes are beyond doubt.
_STEP_TOLERANCE = 0.01  # steps; it allows for values that were written with few digits
_VOTES_FOR_STEP, _MOST_VOTES = 24, 64
_VOTES_LOST = 4  # to a difference that does not fit, so that twice the true step is voted out
_MOST_STEPS = 1e4  # between two samples; a finer step does no harm


class Limit(Record):
    """A value that repeats exactly, and that the signal does not pass."""

    side: float  # 1 for the top of the range, and −1 for the bottom
    value: float  # NaN if there is none
    visits: int  # separate ones


class Quantization(Record):
    candidate: float
    votes: int


def start(limit: Limit, side: float) -> None:
    limit.side, limit.value = side, nan


@kernel
def at_limit(limit: Limit, y: float, repeated: bool, smooth: float, mean: float) -> bool:
    """Whether y is clipped. `smooth` is the signal without its spikes, which may pass a limit."""
    if limit.side * (smooth - limit.value) > 0:
        limit.value = nan
    if y == limit.value:
        limit.visits += not repeated
    elif repeated and limit.side * (y - mean) > 0 and not limit.side * (limit.value - y) > 0:
        limit.value, limit.visits = y, 1
    return y == limit.value


@kernel
def vote(quantization: Quantization, difference: float) -> None:
    """The step is a difference between neighbours of which nearly all others are multiples."""
    steps = difference / quantization.candidate if quantization.candidate else 0.0
    if 0.5 < steps < _MOST_STEPS and abs(steps - int(steps + 0.5)) < _STEP_TOLERANCE:
        quantization.votes = min(quantization.votes + 1, _MOST_VOTES)
    else:
        quantization.votes -= _VOTES_LOST
    if quantization.votes < 0:
        quantization.candidate, quantization.votes = difference, 0


@kernel
def step(quantization: Quantization) -> float:
    """0 if none is known."""
    return quantization.candidate if quantization.votes >= _VOTES_FOR_STEP else 0.0
