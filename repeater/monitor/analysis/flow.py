"""Whether samples still pass through a node, however slow its stream."""

from collections import deque
from statistics import median_low

RECENT_SECONDS = 2.0  # over which the live figures are means: steady, yet quick to follow
_PAUSE_MARGIN = 3  # times the usual pause between samples, after which a slow stream has stopped
_PAUSES = 3  # of which the middle one is the usual, so that one outage does not make a stream slow


class Flow:
    def __init__(self, now: float) -> None:
        self.begun = False  # whether any sample has passed
        self._last = now
        self._pauses: deque[float] = deque(maxlen=_PAUSES)

    def note_samples(self, now: float) -> None:
        if self.begun:
            self._pauses.append(now - self._last)
        self.begun, self._last = True, now

    def idle(self, now: float) -> float | None:
        """Seconds since the last sample, or None while that is only a pause."""
        usual = median_low(self._pauses) if self._pauses else 0.0
        waited = now - self._last
        return waited if waited > max(RECENT_SECONDS, _PAUSE_MARGIN * usual) else None
