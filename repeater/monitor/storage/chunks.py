"""Samples as the blobs of one row in the table `chunks`, and back."""

import sqlite3
from collections.abc import Sequence
from math import nan

import numpy as np

from chaoslink.arrays import Codes, Floats
from chaoslink.stream.protocol.frames import Source
from chaoslink.stream.protocol.telemetry import LockState, Trace, measured_or_lost

BLOBS = ("truth", "received", "estimate", "gamma", "gain", "state", "sigma", "offset", "source")
"""In the order of the table. Format 1 ends with `state`."""

_FLOAT = np.dtype("<f8")


def encode(trace: Trace, true: Floats | None) -> list[bytes | None]:
    """A column that says nothing takes no room."""
    sigma, offset = trace.sigma, trace.offset
    return [
        None if true is None else _floats(true),
        _floats(trace.received),
        _floats(trace.estimate),
        b"" if np.isnan(trace.gamma).all() else _floats(trace.gamma),
        _floats(trace.gain),
        trace.state.astype("u1").tobytes(),
        None if np.isnan(sigma).all() else _floats(sigma),
        _floats(offset) if offset.any() else None,
        None if trace.all_measured() else trace.source.astype("u1").tobytes(),
    ]


def _floats(values: Floats) -> bytes:
    return values.astype(_FLOAT, copy=False).tobytes()


def decode(count: int, blobs: Sequence[bytes | None]) -> dict[str, Floats | Codes]:
    """The columns by name, with the truth as `true`."""
    stored = dict(zip(BLOBS, blobs, strict=True))

    def floats(name: str, missing: float = nan) -> Floats:
        if not (blob := stored[name]):
            return np.full(count, missing)
        _check(isinstance(blob, bytes) and len(blob) == _FLOAT.itemsize * count)
        return np.frombuffer(blob, _FLOAT)

    def codes(name: str, largest: int) -> Codes:
        blob = stored[name]
        _check(isinstance(blob, bytes) and len(blob) == count)
        values = np.frombuffer(blob or b"", np.uint8)
        _check(values.max(initial=0) <= largest)
        return values

    state, received = codes("state", max(LockState)), floats("received")
    return {
        "true": floats("truth"),
        "received": received,
        **{name: floats(name) for name in ("estimate", "gamma", "gain")},
        "state": state,
        "sigma": floats("sigma"),
        "offset": floats("offset", 0.0),
        "source": codes("source", max(Source)) if stored["source"] else measured_or_lost(received),
    }


def _check(intact: bool | np.bool_) -> None:
    if not intact:
        raise sqlite3.DatabaseError("a row of samples is damaged")
