"""A recording as a source of samples."""

import weakref
from os import PathLike
from typing import Any

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.readings.views.recording import Signal, require_dt


class Playback:
    """Gives the samples of `read_recording`, a block at a time and in bounded memory.

    The whole file is checked first, so that a fault in its last row cannot end a run halfway.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        column: str | int | None = None,
        dt: float | None = None,
        decimal: str | None = None,
        usual_dt: float | None = None,
        **keywords: Any,
    ) -> None:
        """`dt` replaces the file's interval, and `usual_dt` serves if there is neither."""
        signal = Signal(path, column, dt, decimal, **keywords)
        self.close = weakref.finalize(self, signal.close)
        self.dt = require_dt(signal.dt or usual_dt, path)
        self.length, self.notices = signal.length, tuple(signal.notices)
        self._chunks = signal.chunks()
        self._ready: Floats = np.empty(0)

    def read(self, count: int) -> Floats:
        """The next samples, NaN where lost; fewer than `count` only at the end."""
        parts, held = [self._ready], len(self._ready)
        while held < count and (chunk := next(self._chunks, None)) is not None:
            parts.append(chunk)
            held += len(chunk)
        ready = np.concatenate(parts) if len(parts) > 1 else self._ready
        self._ready = ready[count:]
        return ready[:count].copy()
