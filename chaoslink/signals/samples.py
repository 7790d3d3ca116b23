"""Small operations on samples with NaN where one is lost."""

import numpy as np

from chaoslink.arrays import Floats

_ROUNDING = 1e-13  # of the largest value
_LEAST_DEVIATION = 1e-140  # its square is still above zero


def interpolated(samples: Floats) -> Floats:
    """With a straight line across each gap."""
    known = np.flatnonzero(np.isfinite(samples))
    return np.interp(np.arange(len(samples)), known, samples[known])


def varies(samples: Floats) -> bool:
    """Whether they differ by more than rounding."""
    least = max(_ROUNDING * np.nanmax(np.abs(samples)), _LEAST_DEVIATION)
    return bool(np.nanstd(samples) > least)
