"""Numbers that stand for no value."""

from collections.abc import Sequence

import numpy as np

from chaoslink.arrays import Floats

_OVERRANGE = 9e37  # SCPI instruments write 9.9e37 for infinity and 9.91e37 for "not a number"
_MARGIN = 8  # times the largest other value, which no real reading jumps to
_LIVE_EVIDENCE = 20  # other values; a live sensor's first few say little about its range
_USUAL = np.array(
    [-999, -999.9, -999.99, -7999, 7999, -9999, -9999.9, -9999.99, 9999, 9999.9, -99999, 99999]
)


class NoValue:
    """Data loggers write -9999 and the like. Far from all else in its channel, it is no reading."""

    def __init__(self, given: Sequence[float] | None, is_live: bool) -> None:
        self._given, self._is_live = given, is_live
        self._largest: Floats | float = 0.0
        self._count: Floats | float = 0.0

    def blank(self, channels: Floats) -> list[float]:
        """Puts NaN into rows by channels. Returns the numbers that it took for no value unasked."""
        if not self._is_live:  # a live sensor counts these as out of range
            channels[np.abs(channels) >= _OVERRANGE] = np.nan
        if self._given is not None:
            channels[np.isin(channels, self._given)] = np.nan
            return []
        sizes = np.abs(channels)
        is_usual = sizes >= -_USUAL[0]
        if is_usual.any():
            is_usual &= np.isin(channels, _USUAL)
        is_other = ~is_usual & ~np.isnan(channels)
        self._largest = np.maximum(self._largest, sizes.max(axis=0, initial=0, where=is_other))
        self._count = self._count + is_other.sum(axis=0)
        is_usual &= sizes > _MARGIN * self._largest
        is_usual &= self._count >= (_LIVE_EVIDENCE if self._is_live else 1)
        found: list[float] = sorted(set(channels[is_usual].tolist()))
        channels[is_usual] = np.nan
        return found
