"""Notices when TCP keeps holding a stream back, as it does behind every lost packet."""

import logging
import time
from collections import deque
from collections.abc import Sequence
from math import inf, isnan, nan

from chaoslink.launch import launched
from chaoslink.stream.protocol.frames import Frame

log = logging.getLogger(__name__)

STALL = 0.2  # seconds: the least for which Linux waits before it sends a packet again
_STALLS, _WITHIN = 3, 120.0  # so many in so many seconds are no accident
_STEADY = 1.0  # seconds with no pause, which show that a source does not send in bursts by habit
_PILE = 3  # frames that come together after a pause, and so were held somewhere


class StallWatch:
    """A pause is a stall if the source went on meanwhile, and its frames came late."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._watching = address.startswith("tcp:") and not launched()
        self._stalls: deque[float] = deque(maxlen=_STALLS)
        self._last_arrival = self._flowing_since = inf
        self._last_lag = nan
        self._waited = self._was_steady = False

    def observe(self, frames: Sequence[Frame], now: float) -> None:
        """Call it with the result of every wait for frames, an empty one too."""
        if not self._watching:
            return
        if not frames:  # the node was listening, so the pause is not of its own making
            self._waited = True
            return
        pause, wall_time = now - self._last_arrival, time.time()
        if not 0 <= pause < STALL:
            self._was_steady |= self._last_arrival - self._flowing_since >= _STEADY
            self._flowing_since = now
            if self._waited and pause > 0 and self._were_held(frames, wall_time, pause):
                self._count(now)
        self._last_arrival, self._waited = now, False
        self._last_lag = wall_time - frames[-1].sent

    def _were_held(self, frames: Sequence[Frame], wall_time: float, pause: float) -> bool:
        first = frames[0]
        if first.flat_out or first.predicted:
            return False
        lateness = wall_time - first.sent - self._last_lag
        if isnan(lateness):
            return self._was_steady and len(frames) >= _PILE
        return lateness >= pause / 2

    def _count(self, now: float) -> None:
        self._stalls.append(now)
        if len(self._stalls) == _STALLS and now - self._stalls[0] < _WITHIN:
            self._watching = False
            log.warning(
                "%s keeps stalling, as TCP does when packets are lost; if this network loses "
                "them, run the hop on udp://, where a lost packet costs only its own frame",
                self._address,
            )
