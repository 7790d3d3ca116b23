"""The received signal's mean, spread and speed over its last few oscillations.

They are kept window by window, so that a past of any size is wholly gone after SPAN windows.
"""

from math import nan, sqrt
from typing import Annotated

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.compilation import cold_kernel, kernel
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.wrapping import wrapped

SPAN = 12  # windows
_FEWEST = 4  # samples in a window; one with fewer is joined to the next


class Levels(Record):
    # Sums over the present window, of the distance from its first sample
    origin: float
    count: int
    y: float
    yy: float
    latest: float  # NaN if no sample has come in the present tick
    last_tick: float  # `latest`, as the tick before ended
    ticks: int
    moved: float  # Σ of the squared change over a tick
    # A value for each window
    windows: int
    means: Annotated[Floats, SPAN]
    variances: Annotated[Floats, SPAN]
    movements: Annotated[Floats, SPAN]
    # Over all of them
    centre: float  # the mean
    spread: float  # the standard deviation
    swing: float  # the same within single windows, which a fade does not inflate
    movement: float  # the mean squared change over a tick


def start(levels: Levels) -> None:
    levels.latest = levels.last_tick = levels.centre = nan


@kernel
def note(levels: Levels, y: float) -> None:
    if levels.count == 0:
        levels.origin = y
    levels.count += 1
    levels.y += y - levels.origin
    levels.yy += (y - levels.origin) ** 2
    levels.latest = y


@cold_kernel
def end_tick(levels: Levels, turn: float) -> None:
    """`turn` is by how much the signal wraps, if it is an angle."""
    square = wrapped(levels.latest - levels.last_tick, turn) ** 2
    if square >= 0:  # both ticks had a sample
        levels.ticks += 1
        levels.moved += square
    levels.last_tick, levels.latest = levels.latest, nan


@cold_kernel
def end_window(levels: Levels) -> None:
    if levels.count < _FEWEST:
        return
    k, shift = levels.windows % SPAN, levels.y / levels.count
    levels.means[k] = levels.origin + shift
    levels.variances[k] = max(levels.yy / levels.count - shift**2, 0.0)
    levels.movements[k] = levels.moved / levels.ticks if levels.ticks else levels.movement
    levels.count = levels.ticks = 0
    levels.y = levels.yy = levels.moved = 0.0
    levels.windows += 1
    _pool(levels, min(levels.windows, SPAN))


@cold_kernel
def _pool(levels: Levels, count: int) -> None:
    mean = within = between = movement = 0.0
    for k in range(count):
        mean += levels.means[k] / count
        within += levels.variances[k] / count
        movement += levels.movements[k] / count
    for k in range(count):
        between += (levels.means[k] - mean) ** 2 / count
    levels.centre, levels.movement = mean, movement
    levels.swing, levels.spread = sqrt(within), sqrt(within + between)


@cold_kernel
def speed(levels: Levels, noise: float) -> float:
    """Radians of a sine wave that would change as much over a tick. It levels off near √2."""
    return sqrt(max(levels.movement - noise, 0.0)) / levels.spread if levels.spread else 0.0
