"""One robust least-squares descent."""

import numpy as np
from scipy.optimize import least_squares

from chaoslink.arrays import Floats
from repeater.modelling.fit.problem import Coordinates, Misses

NUDGE = 1e-5  # of an unknown's unit, for derivatives: far above rounding, and still linear
_LEAST_MISS = 1e-7  # standard deviations; a perfect fit's misses are scaled by this, not by zero
_FIRST_STEP = 0.1  # large changes: the radius of the first trust region
_COST_TOLERANCE, _STEP_TOLERANCE = 1e-4, 1e-7  # relative changes too small to go on for
_ROW_LIMIT, _ROW_QUANTILE = 2.5, 0.9
"""A row of the Jacobian is an outlier past this many times `large` times that quantile of all
rows."""


def descend(
    misses: Misses, axes: Coordinates, steps: int, ridge: float = 0.01, large: float = 2.0
) -> dict[str, float]:
    """The values near the origin of the axes that miss least.

    A miss of over `large` times the typical one counts by its size and not its square, since a
    lost lock or a glitch would otherwise dominate the fit. `ridge` weighs a penalty on the distance
    from the origin, which keeps in place the unknowns that the misses do not depend on.
    """
    start = np.zeros(len(axes.names))
    if not axes.names:
        return axes.values(start)
    typical = max(float(np.median(np.abs(misses(axes.origin)))), _LEAST_MISS)
    pull = ridge * np.sqrt(len(misses))

    def residuals(vector: Floats) -> Floats:
        scaled = misses(axes.values(vector)) / typical
        return np.concatenate((scaled / (1 + (scaled / large) ** 2) ** 0.25, pull * vector))

    def jacobian(vector: Floats) -> Floats:
        here = residuals(vector)
        nudged = [residuals(vector + NUDGE * axis) for axis in np.eye(len(vector))]
        return _limited((np.transpose(nudged) - here[:, None]) / NUDGE, large)

    result = least_squares(
        residuals,
        start,
        jacobian,
        x_scale=_FIRST_STEP,
        max_nfev=steps,
        ftol=_COST_TOLERANCE,
        xtol=_STEP_TOLERANCE,
    )
    return axes.values(result.x)


def _limited(jacobian: Floats, large: float) -> Floats:
    """Shrink the outlying rows: where synchrony breaks down, derivatives grow without limit."""
    rows = jacobian[: -jacobian.shape[1]]
    size = np.linalg.norm(rows, axis=1)
    limit = _ROW_LIMIT * large * np.quantile(size, _ROW_QUANTILE)
    rows *= np.minimum(1, limit / (size + 1e-300))[:, None] ** 2
    return jacobian
