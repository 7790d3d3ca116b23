"""Fills the latest gap of a live series, from a window of the rows around it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from chaoslink.arrays import Flags, Floats
from receiver.filling.blend import UNTESTED, is_too_long
from receiver.filling.candidate import Completion
from receiver.filling.interpolation import by_curve
from receiver.filling.proposals import proposals_for
from receiver.filling.scaling import Scaling

HISTORY = 4096  # rows of a series that a fit uses
_FIRST_FIT, _LONGEST_INTERVAL = 64, 2048  # rows


class FilledRows(NamedTuple):
    """Each is rows by channels."""

    values: Floats
    sigma: Floats
    too_long: Flags


@dataclass(frozen=True)
class WindowFiller:
    channels: int
    context: int = 64
    has_learned: int = 0

    @classmethod
    def untrained(cls, channels: int) -> Self:
        return cls(channels)

    def fill(self, window: Floats, start: int, stop: int) -> FilledRows:
        values = window[start:stop].copy()
        filled = FilledRows(values, 0 * values, np.zeros(values.shape, np.bool_))
        for i, channel in enumerate(window.T):
            lost = np.flatnonzero(np.isnan(channel[start:stop]))
            if len(lost) and not np.isnan(channel).all():
                scaling, _ = Scaling.of(channel)
                scaled = scaling.scaled(channel)
                line, variance = by_curve(np.interp, scaled[None])
                found = Completion(line[0, start + lost], variance[0, start + lost])
                proposals = proposals_for(scaled, start + lost, [found])
                fills, sigma = UNTESTED.apply(proposals)
                values[lost, i] = scaling.restored(fills)
                filled.sigma[lost, i] = scaling.deviation * sigma
                filled.too_long[lost, i] = is_too_long(sigma, proposals.deviation)
        return filled

    def as_data(self) -> dict[str, Any]:
        return {"channels": self.channels}

    @classmethod
    def from_data(cls, data: Any) -> Self:
        if not isinstance(data, dict) or not isinstance(data.get("channels"), int):
            raise ValueError("it lacks channels")
        return cls(data["channels"])


def next_fit(rows: int) -> int:
    """The number of rows at which a fit is due, after one at so many."""
    return max(rows + min(rows // 2, _LONGEST_INTERVAL), _FIRST_FIT)


def compile_kernels() -> None:
    """So that no gap has to wait for the compiler."""
