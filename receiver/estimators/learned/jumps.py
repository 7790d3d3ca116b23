"""A floor for sigma, from the jumps of the signal that nothing foresaw.

A signal that holds still and then steps is predicted exactly, nearly every time. An error bar that
is calibrated on the usual error therefore shrinks to nothing. Here the jumps are taken as a
compound Poisson process, whose variance grows in proportion to time. With that standard deviation,
Chebyshev's inequality leaves at most 1% of the errors beyond 10 sigma.
"""

import numpy as np

from chaoslink.dynamics.jit.records import Record
from receiver.estimators.learned.vectors import routine

JUMP_SIGMAS = 6.0  # a smaller miss is one that the error bar allows for
COVERED_SIGMAS = 2.0  # the floor rises no further than puts a whole jump within so many


class Jumps(Record):
    """Sums with exponential forgetting."""

    samples: float
    sizes: float
    squares: float


def assume_one(jumps: Jumps, size: float) -> None:
    """So that the first real jump does not find a floor of 0."""
    jumps.samples, jumps.sizes, jumps.squares = 1.0, size, size * size


@routine
def note(jumps: Jumps, miss: float, sigma: float, samples: int, rate: float) -> None:
    """Take the miss at a reading that came so many samples after the last. `rate` is per sample."""
    kept, size = np.exp(-rate * samples), miss if miss > JUMP_SIGMAS * sigma else 0.0
    jumps.samples = kept * jumps.samples + samples
    jumps.sizes = kept * jumps.sizes + size
    jumps.squares = kept * jumps.squares + size * size


@routine
def deviation(jumps: Jumps, samples: int) -> float:
    """Of what jumps add to the signal in so many samples."""
    if not jumps.sizes > 0:
        return 0.0
    typical = jumps.squares / jumps.sizes  # weighted by size, so that tiny ones do not dilute it
    return float(min(np.sqrt(jumps.squares / jumps.samples * samples), typical / COVERED_SIGMAS))
