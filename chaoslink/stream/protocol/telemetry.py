"""What nodes tell the monitor. No receiver subscribes to any of it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum
from typing import Any, Self

import numpy as np

from chaoslink.arrays import NOT_GIVEN, Codes, Floats
from chaoslink.stream.protocol.frames import Source

Status = dict[str, float | int | bool | str]
"""A flat map with at least `node`, `kind` and a numeric `t` (stream time)."""


class LockState(IntEnum):
    SEARCHING = 0
    LOCKED = 1
    HOLDOVER = 2


_COLUMNS = ("received", "estimate", "gamma", "gain", "state", "sigma", "offset", "source")
_PREDICTED = np.uint8(Source.PREDICTED)


@dataclass
class Trace:
    """What a receiver or relay made of consecutive samples. Arrays have one entry per sample."""

    node: str
    run: str
    seq: int
    t: float
    dt: float
    received: Floats  # NaN where lost
    estimate: Floats  # on the sender's scale, made before the sample was used
    gamma: Floats  # NaN where the estimator has none
    gain: Floats  # received signal over sent signal, as the receiver believes it to be
    state: Codes  # LockState
    _: KW_ONLY
    sigma: Floats = NOT_GIVEN  # of the estimate's error, upstream relays' included; by default NaN
    offset: Floats = NOT_GIVEN  # received = gain × estimate + offset; by default 0
    source: Codes = NOT_GIVEN  # the Source of each received sample; by default `measured_or_lost`

    def __post_init__(self) -> None:
        if self.sigma is NOT_GIVEN:
            self.sigma = np.full(len(self.state), np.nan)
        if self.offset is NOT_GIVEN:
            self.offset = np.zeros(len(self.state))
        if self.source is NOT_GIVEN:
            self.source = measured_or_lost(self.received)

    def columns(self) -> dict[str, Any]:
        """The arrays, by name."""
        return {name: getattr(self, name) for name in _COLUMNS}

    def all_measured(self) -> bool:
        """Whether every sample that arrived was measured, so that `source` says nothing new."""
        return np.array_equal(self.source, measured_or_lost(self.received))

    def part(self, start: int, stop: int | None = None) -> Self:
        """The samples at these indices, sharing memory with the trace."""
        columns = {name: column[start:stop] for name, column in self.columns().items()}
        t = self.t + start * self.dt
        return type(self)(self.node, self.run, self.seq + start, t, self.dt, **columns)

    @classmethod
    def joined(cls, traces: Sequence[Self]) -> Self:
        """Consecutive traces as one."""
        first = traces[0]
        if len(traces) == 1:
            return first
        columns = {name: np.concatenate([getattr(t, name) for t in traces]) for name in _COLUMNS}
        return cls(first.node, first.run, first.seq, first.t, first.dt, **columns)


def measured_or_lost(received: Floats) -> Codes:
    """The Source of samples that no relay touched. A lost one counts as PREDICTED."""
    return np.isnan(received) * _PREDICTED
