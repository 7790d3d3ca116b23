"""Running statistics that a few outliers cannot spoil."""

from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.records import Record

TRIM = 4.0  # variances, at which a square is cut off
TRIMMED_MEAN = 0.9205  # of min(z², TRIM), for a standard normal z
FEWEST = 8  # values, before a variance means anything
_MEMORY = 200  # values: the variance is then good to a tenth
_TINY = 0.01  # of the variance
_LONGEST_RUN = 12  # large or tiny squares in a row; chance gives that once in 1e13


class Variance(Record):
    """A winsorized variance of values around zero. It starts anew when their size jumps."""

    value: float
    count: int
    run: int  # large squares in a row, or minus the number of tiny ones


@kernel
def follow(variance: Variance, square: float) -> None:
    if square > TRIM * variance.value:
        variance.run = max(variance.run, 0) + 1
    elif square < _TINY * variance.value:
        variance.run = min(variance.run, 0) - 1
    else:
        variance.run = 0
    if abs(variance.run) > _LONGEST_RUN:
        variance.count = variance.run = 0
    if variance.count >= FEWEST:
        square = min(square, TRIM * variance.value) / TRIMMED_MEAN
    variance.count = min(variance.count + 1, _MEMORY)
    variance.value += (square - variance.value) / variance.count


@kernel
def median(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))
