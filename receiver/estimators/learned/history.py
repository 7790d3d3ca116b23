"""The last samples of a stream, in bounded memory, and cheap to copy."""

from copy import copy
from typing import Self

import numpy as np

from chaoslink.arrays import Floats

CAPACITY = 1 << 19  # samples: 4 MB, and 260 oscillations of 2,000 samples
_CHUNK = 1 << 11


class SampleHistory:
    def __init__(self) -> None:
        self.end = 0  # the number of samples ever added
        self._full: tuple[Floats, ...] = ()  # never changed, so copies share them
        self._open = np.empty(_CHUNK)

    def add(self, samples: Floats) -> None:
        while len(samples):
            used = self.end % _CHUNK
            piece, samples = samples[: _CHUNK - used], samples[_CHUNK - used :]
            self._open[used : used + len(piece)] = piece
            self.end += len(piece)
            if self.end % _CHUNK == 0:
                self._full = (*self._full, self._open)[-CAPACITY // _CHUNK :]
                self._open = np.empty(_CHUNK)

    def since(self, start: int) -> Floats:
        """The samples from number `start` on, or as many of them as are kept."""
        count = min(self.end - start, CAPACITY)
        chunks = self._full[max(len(self._full) - count // _CHUNK - 1, 0) :]
        kept = np.concatenate((*chunks, self._open[: self.end % _CHUNK]))
        return kept[max(len(kept) - count, 0) :]

    def erase_since(self, start: int) -> None:
        """Make lost samples of all from number `start` on."""
        first_open = self.end - self.end % _CHUNK
        self._open[max(start - first_open, 0) :] = np.nan
        firsts = range(first_open - len(self._full) * _CHUNK, first_open, _CHUNK)
        self._full = tuple(
            np.where(np.arange(first, first + _CHUNK) < start, chunk, np.nan)
            if first + _CHUNK > start
            else chunk
            for first, chunk in zip(firsts, self._full, strict=True)
        )

    def copy(self) -> Self:
        twin = copy(self)
        twin._open = self._open.copy()
        return twin
