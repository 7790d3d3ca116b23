"""Two changes that the stream makes to the sigma that training calibrated.

The first is a factor for sigma in gaps. Training saw few gaps, and the signal may have changed
since, so the error at the end of each gap corrects that factor.

The second is a floor. A signal that holds still and then jumps is predicted exactly, nearly every
time, so calibration shrinks sigma to nothing. The jumps are taken as a compound Poisson process,
whose variance grows in proportion to time. With that standard deviation as the floor, Chebyshev's
inequality leaves at most 1% of the errors beyond 10 sigma.
"""

import numpy as np

from chaoslink.dynamics.jit.loops import routine
from chaoslink.dynamics.jit.records import Record
from receiver.estimators.learned.lock import LEAST_RATIO

JUMP_SIGMAS = 6.0  # a smaller error is one that the error bar allows for
COVERED_SIGMAS = 2.0  # the floor rises no further than puts a whole jump within so many
_SIGMA_PER_ERROR = 2.6  # over the errors' geometric mean: 1.9 if Gaussian, more in heavy tails
_GAP_MEMORY = 12  # full gaps
_MOST_LOG_FACTOR = 1.4  # sigma is corrected up to fourfold either way


class JumpSums(Record):
    """With exponential forgetting."""

    samples: float
    sizes: float
    squares: float


@routine
def corrected_log_factor(log_factor: float, error: float, sigma: float, gap_share: float) -> float:
    """After a gap that ended with this error. `gap_share` is its length over a full gap's."""
    excess = np.log(_SIGMA_PER_ERROR * error / sigma + LEAST_RATIO)
    corrected = log_factor + gap_share * excess / _GAP_MEMORY
    return float(min(max(corrected, -_MOST_LOG_FACTOR), _MOST_LOG_FACTOR))


def assume_one_jump(jumps: JumpSums, size: float) -> None:
    """So that the first real jump does not find a floor of 0."""
    jumps.samples, jumps.sizes, jumps.squares = 1.0, size, size * size


@routine
def note_jump(jumps: JumpSums, error: float, sigma: float, samples: int, rate: float) -> None:
    """Take the error at a reading that came so many samples after the last, be it a jump or not."""
    kept, size = np.exp(-rate * samples), error if error > JUMP_SIGMAS * sigma else 0.0
    jumps.samples = kept * jumps.samples + samples
    jumps.sizes = kept * jumps.sizes + size
    jumps.squares = kept * jumps.squares + size * size


@routine
def jump_deviation(jumps: JumpSums, samples: int) -> float:
    """The standard deviation of what jumps add to the signal in so many samples."""
    if not jumps.sizes > 0:
        return 0.0
    typical = jumps.squares / jumps.sizes  # weighted by size, so that tiny ones do not dilute it
    return float(min(np.sqrt(jumps.squares / jumps.samples * samples), typical / COVERED_SIGMAS))
