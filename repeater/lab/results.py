"""What is kept of a run, and what is reported of many."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from repeater.lab.statistics import median, quantiles, share

RUN = np.dtype(
    [
        ("seed", np.int64),
        ("locked", np.bool_),  # at the end
        ("lock_time", np.float64),  # of the first lock; NaN if there was none
        ("error", np.float64),  # infinite if the estimate blew up
        ("gamma", np.float64),
        ("restarts", np.int64),
        ("escaped", np.bool_),  # the sender ran off to infinity, so there was nothing to follow
    ]
)
Runs = NDArray[np.void]


def summarize(runs: Runs) -> dict[str, Any]:
    """Lock times are those of the runs that ever locked. Errors are those of all."""
    locked = share(runs["locked"])
    figures = {
        "runs": len(runs),
        "locked": locked.value,
        "locked_low": locked.low,
        "locked_high": locked.high,
    }
    for name in ("lock_time", "error"):
        found = quantiles(runs[name], (0.5, 0.1, 0.9))
        figures |= dict(zip((name, f"{name}_p10", f"{name}_p90"), found, strict=True))
    return figures | {"gamma": median(runs["gamma"]), "escaped": int(runs["escaped"].sum())}
