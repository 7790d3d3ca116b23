"""New numbers, written with about as many digits as those beside them."""

from math import floor, log10

import numpy as np

from chaoslink.arrays import Floats

_SURE_DIGITS = 15  # of a float
_MOST_DECIMALS = 330  # that any float has
MORE_DECIMALS = 2  # in a fill than in the readings


def decimals(values: Floats) -> int:
    """The fewest that write all of them, or as many as a float holds."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return 0
    most = max(_SURE_DIGITS - 1 - floor(log10(np.median(sizes))), 0)
    with np.errstate(all="ignore"):
        for count in range(most):
            scaled = sizes * np.float64(10) ** count
            sizes = sizes[np.abs(scaled - np.round(scaled)) > 4 * np.spacing(scaled)]
            if not len(sizes):
                return count
    return most


def decimals_of(text: str) -> int:
    """The fewest that write this plain number."""
    digits, _, exponent = text.lower().partition("e")
    count = len(digits.partition(".")[2].rstrip("0")) - (int(exponent) if exponent else 0)
    return min(max(count, 0), _MOST_DECIMALS)


def sigma_text(sigma: float) -> str:
    return f"{sigma:.3g}" if sigma > 0 else "0" if sigma == 0 else ""


def rounded_text(value: float, decimals: int) -> str:
    return repr(round(value, decimals) + 0.0).removesuffix(".0")  # adding 0 turns -0 into 0
