"""The figures of a whole run, straight from their definitions, with pandas."""

import numpy as np
import pandas as pd

WHOLE_RUN = ("availability", "longest_outage", "mean_error", "peak_error", "wire_error")


def whole_run(samples, true, dt):
    """`samples` has a node's seq, state, received and estimate; `true` is all that was sent."""
    table = pd.DataFrame(samples).set_index("seq")
    table["true"] = true[table.index]
    available = ~table["state"].isin([0, "searching"])
    error = (table["estimate"] - table["true"]).abs()[available] / true.std()
    wire = (table["received"].ffill() - table["true"]).abs() / true.std()
    gaps = np.diff([*table.index[available], len(true)]) - 1
    return {
        "availability": available.sum() / len(true),
        "longest_outage": gaps.max() * dt,
        "mean_error": error.mean(),
        "peak_error": np.percentile(error, 99),
        "wire_error": wire.mean(),
        "wire_error_while_available": wire[available].mean(),
    }


def assert_agrees(figures, expected):
    for name, value in expected.items():
        tolerance = 1e-3 if name == "peak_error" else 1e-9
        np.testing.assert_allclose(figures[name], value, tolerance, err_msg=name)
