"""What nodes tell the monitor. No receiver subscribes to any of it."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np

from chaoslink.arrays import Codes, Floats
from chaoslink.stream.protocol.frames import Source

Status = dict[str, float | int | bool | str]
"""A flat map with at least `node`, `kind` and a numeric `t` (stream time)."""


class LockState(IntEnum):
    SEARCHING = 0
    LOCKED = 1
    HOLDOVER = 2


class _TraceTuple(NamedTuple):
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


_COLUMNS = ("received", "estimate", "gamma", "gain", "state")
_OPTIONAL_COLUMNS = ("sigma", "offset", "source")


class Trace(_TraceTuple):
    """What a receiver or relay made of consecutive samples. Arrays have one entry per sample.

    `sigma`, `offset` and `source` are attributes beside the tuple, which unpacks into its ten
    fields. Each has a default, for traces from nodes that do not send it.
    """

    _given_sigma: Floats | None = None
    _given_offset: Floats | None = None
    _given_source: Codes | None = None

    def __new__(
        cls, node: str, run: str, seq: int, t: float, dt: float, received: Floats,
        estimate: Floats, gamma: Floats, gain: Floats, state: Codes,
        *, sigma: Floats | None = None, offset: Floats | None = None, source: Codes | None = None,
    ) -> Self:  # fmt: skip
        trace = tuple.__new__(cls, (node, run, seq, t, dt, received, estimate, gamma, gain, state))
        trace._given_sigma, trace._given_offset, trace._given_source = sigma, offset, source
        return trace

    @property
    def sigma(self) -> Floats:
        """The standard deviation of the estimate's error, upstream relays' included, or NaN."""
        return np.full(len(self.state), np.nan) if self._given_sigma is None else self._given_sigma

    @property
    def offset(self) -> Floats:
        """As in received = gain × estimate + offset. By default 0."""
        return np.zeros(len(self.state)) if self._given_offset is None else self._given_offset

    @property
    def source(self) -> Codes:
        """The Source of each received sample, and PREDICTED where it was lost."""
        if self._given_source is None:
            return np.isnan(self.received) * np.uint8(Source.PREDICTED)
        return self._given_source

    def optional_columns(self) -> list[str]:
        """The names of those that were given."""
        return [name for name in _OPTIONAL_COLUMNS if getattr(self, f"_given_{name}") is not None]

    def _replace(self, /, **changes: Any) -> Self:
        """Keeps the optional columns, unless the number of samples changes."""
        fields = self._asdict() | changes
        if len(fields["state"]) == len(self.state):
            fields = {name: getattr(self, name) for name in self.optional_columns()} | fields
        return type(self)(**fields)

    def part(self, start: int, stop: int | None = None) -> Self:
        """The samples at these indices, sharing memory with the trace."""
        names = (*_COLUMNS, *self.optional_columns())
        columns = {name: getattr(self, name)[start:stop] for name in names}
        t = self.t + start * self.dt
        return type(self)(self.node, self.run, self.seq + start, t, self.dt, **columns)

    @classmethod
    def joined(cls, traces: Sequence[Self]) -> Self:
        """Consecutive traces as one."""
        first = traces[0]
        if len(traces) == 1:
            return first
        names = set(_COLUMNS).union(*map(cls.optional_columns, traces))
        columns = {name: np.concatenate([getattr(one, name) for one in traces]) for name in names}
        return cls(first.node, first.run, first.seq, first.t, first.dt, **columns)
