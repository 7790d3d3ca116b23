"""The names of the columns that `fill` adds, which a table may already have."""

from collections.abc import Sequence

import numpy as np

from chaoslink.readings.formats.table import Column

FILLED = "filled"


def sigma_name(channel: str) -> str:
    return f"{channel}_sigma"


def earlier_marks(columns: Sequence[Column]) -> list[int]:
    """The indices of the sigma columns and of `filled`, if the table is the output of `fill`."""
    by_name = {column.name: column for column in columns if column.holds_numbers}
    sigmas = [by_name[name] for name in map(sigma_name, by_name) if name in by_name]
    if not sigmas or (filled := by_name.get(FILLED)) is None:
        return []
    sigmas = [column for column in sigmas if filled.index - column.index <= len(sigmas)]
    is_ours = np.array_equal(filled.head, np.sum([column.head > 0 for column in sigmas], axis=0))
    return [column.index for column in (*sigmas, filled)] if is_ours else []
