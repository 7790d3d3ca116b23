"""Gives the estimates of an angle in the signal's own convention: wrapped as it is, or not at all.

An estimator works within half a turn of zero. A signal is taken to wrap there too until it leaves
that range, and to wrap again wherever it is seen to jump by a turn.
"""

from collections.abc import Sequence

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.wrapping import whole_turns

# In turns
_OUTSIDE = 0.55  # from the middle of the range; noise may take a reading a little past its end
_CONVENTIONS = 0.25  # ranges are centred on a multiple of this, such as 0 to 2π
_SLACK = 0.1  # for noise, and for the movement between two readings
_FARTHEST = 1e12  # beyond this a float no longer holds an angle
_CONVINCING = 3  # readings in a row, so that a spike changes nothing


class Turns(Record):
    """On the sender's scale."""

    unwrapped: bool
    centre: float  # of the signal's range; or, if it is unwrapped, the last estimate
    reading: float  # the last sample, if the one before the next came; else NaN
    strays: int  # readings in a row that lay a turn or more away


@kernel
def follow(
    records: Sequence[Turns], turn: float, usual_gain: float, samples: Floats, gains: Floats,
    offsets: Floats, estimates: Floats,
) -> None:  # fmt: skip
    """Move each estimate by whole turns, knowing only the samples before it."""
    turns = records[0]
    for k in range(len(samples)):
        estimates[k] -= whole_turns(estimates[k] - turns.centre, turn)
        if turns.unwrapped and abs(estimates[k]) < _FARTHEST * turn:
            turns.centre = estimates[k]
            if abs(estimates[k]) > turn:  # where the least error of the gain would count in turns
                gains[k] = usual_gain
        reading = (samples[k] - offsets[k]) / gains[k]
        if abs(reading) < _FARTHEST * turn:
            _note(turns, turn, reading)
        turns.reading = reading


@kernel
def _note(turns: Turns, turn: float, reading: float) -> None:
    middle = (reading + turns.reading) / 2
    jumped = abs(abs(reading - turns.reading) - turn) < 2 * _SLACK * turn
    if jumped and abs(middle) < (0.5 + _SLACK) * turn:
        centre = whole_turns(middle, _CONVENTIONS * turn)
        if abs(middle - centre) < _SLACK * turn:
            turns.unwrapped, turns.centre = False, centre
    turns.strays = turns.strays + 1 if abs(reading - turns.centre) > _OUTSIDE * turn else 0
    if turns.strays >= _CONVINCING:
        turns.unwrapped, turns.centre, turns.strays = True, reading, 0
