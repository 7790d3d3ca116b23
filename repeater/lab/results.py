"""What is kept of a run, and what is reported of many."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chaoslink.arrays import Flags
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
        ("availability", np.float64),
        ("longest_outage", np.float64),  # these three are infinite if it never locked
        ("mean_error", np.float64),
        ("peak_error", np.float64),
        ("wire_error", np.float64),  # NaN if nothing arrived
    ]
)
WHOLE_RUN = ("availability", "longest_outage", "mean_error", "peak_error", "wire_error")
Runs = NDArray[np.void]
_LEVELS = (0.5, 0.1, 0.9)


def at_the_end(runs: Runs) -> Runs:
    """Without the figures of the whole run."""
    names = [name for name in RUN.names or () if name not in WHOLE_RUN]
    return runs[names].astype([(name, RUN[name]) for name in names])


def summarize(runs: Runs) -> dict[str, Any]:
    """Lock times are those of the runs that ever locked. Other figures are those of all."""
    return {
        "runs": len(runs),
        **share_figures("locked", runs["locked"]),
        **_spreads(runs, ("lock_time", "error")),
        "gamma": median(runs["gamma"]),
        "escaped": int(runs["escaped"].sum()),
        **_spreads(runs, [name for name in WHOLE_RUN if name in (runs.dtype.names or ())]),
    }


def share_figures(name: str, outcomes: Flags) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), share(outcomes), strict=True))


def _spreads(runs: Runs, names: Sequence[str]) -> dict[str, float]:
    return {
        name + suffix: value
        for name in names
        for suffix, value in zip(("", "_p10", "_p90"), quantiles(runs[name], _LEVELS), strict=True)
    }
