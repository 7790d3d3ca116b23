"""Solves Q x = b for a symmetric, positive definite Q whose entries lie near its diagonal.

Row i of `band` holds Q[i, i], Q[i, i + 1] and so on, `widths[i]` entries in all. No row may end
before the one above it does. LAPACK has one width for all rows, and gives no variances.
"""

from chaoslink.arrays import Floats, Integers
from chaoslink.dynamics.jit.loops import add_scaled, dot, routine

_LEAST_PIVOT = 1e-12  # rounding can make one negative


@routine
def factorize(band: Floats, widths: Integers) -> None:
    """Q = Uᵀ D U, in place: D on the diagonal, where U has ones, and the rest of U beside it."""
    for i in range(len(widths)):
        row, width = band[i], widths[i]
        pivot = row[0] = max(row[0], _LEAST_PIVOT)
        for k in range(1, width):
            add_scaled(band[i + k], -row[k] / pivot, row[k:], width - k)
        for k in range(1, width):
            row[k] /= pivot


@routine
def solve(band: Floats, widths: Integers, b: Floats, noise: Floats) -> None:
    """From the factors, b becomes x. With standard normal noise, x varies with covariance Q⁻¹."""
    for i in range(len(widths)):
        add_scaled(b[i + 1 :], -b[i], band[i, 1:], widths[i] - 1)
    for i in range(len(widths) - 1, -1, -1):
        own = b[i] / band[i, 0] + noise[i] / band[i, 0] ** 0.5
        b[i] = own - dot(band[i, 1:], b[i + 1 :], widths[i] - 1)


@routine
def invert(band: Floats, widths: Integers, u: Floats) -> None:
    """The factors become the same entries of Q⁻¹, by Takahashi's recursion. `u` is spare room."""
    for i in range(len(widths) - 1, -1, -1):
        row, width = band[i], widths[i]
        for k in range(1, width):
            u[k], row[k] = row[k], 0.0
        for k in range(1, width):
            later = band[i + k]
            row[k] -= dot(later, u[k:], width - k)
            add_scaled(row[k + 1 :], -u[k], later[1:], width - k - 1)
        row[0] = 1 / row[0] - dot(u[1:], row[1:], width - 1)
