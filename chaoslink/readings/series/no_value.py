"""Numbers that stand for no value."""

from collections.abc import Sequence

import numpy as np

from chaoslink.arrays import Floats, Integers
from chaoslink.readings.formats.text.cells import OVERRANGE

_MARGIN = 8  # times the largest other value, which no real reading jumps to
_LIVE_EVIDENCE = 20  # other values; a live sensor's first few say little about its range
_SMALLEST_USUAL = 999
_USUAL = (-999.99, -9999.99, *np.outer((-1, 1), (999, 999.9, 7999, 9999, 9999.9, 99999)).flat)
USUAL_MARKS = frozenset(map(float, _USUAL))


class NoValue:
    """Data loggers write -9999 and the like. Far from all else in its channel, it is no reading."""

    def __init__(self, given: Sequence[float] | None, is_live: bool) -> None:
        self._given, self._is_live = given, is_live
        self._largest: Floats | float = 0.0
        self._count: Integers | int = 0

    @staticmethod
    def notice(number: float) -> str:
        return f"{number:g} is taken to stand for no value; else give --missing none"

    def blank(self, channels: Floats) -> list[float]:
        """Puts NaN into channels by rows. Returns the numbers that it took for no value unasked."""
        if self._given:
            channels[np.isin(channels, self._given)] = np.nan
        sizes = np.abs(channels)
        is_usual = sizes >= _SMALLEST_USUAL
        if is_usual.any():
            # A live sensor counts those that are merely large as out of range.
            is_over = np.isinf(sizes) if self._is_live else sizes >= OVERRANGE
            channels[is_over] = sizes[is_over] = np.nan
            is_usual[is_usual] = np.isin(channels[is_usual], _USUAL) & (self._given is None)
        others = np.where(is_usual, np.nan, sizes)
        self._largest = np.fmax(self._largest, np.fmax.reduce(others, 1, keepdims=True, initial=0))
        self._count = self._count + np.count_nonzero(others >= 0, axis=1, keepdims=True)
        if not is_usual.any():
            return []
        is_usual &= sizes > _MARGIN * self._largest
        is_usual &= self._count >= (_LIVE_EVIDENCE if self._is_live else 1)
        found: list[float] = sorted(set(channels[is_usual].tolist()))
        channels[is_usual] = np.nan
        return found
