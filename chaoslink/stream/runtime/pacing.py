"""Absolute deadlines: sample n is due n / rate seconds after the start, however late others were.

Sleeping one interval at a time would add every oversleep to the total and run below the rate.
"""

import math

SLACK = 0.02  # seconds of lateness that any operating system may cause


class Pace:
    """Which frames are due at a given time, and how late they were sent. It reads no clock."""

    def __init__(self, rate: float, frame: int, start: float = 0.0) -> None:
        self._rate, self._frame, self.start = rate, frame, start
        self.overruns = 0  # frames that were late by more than both SLACK and a frame's interval
        self.lag = 0.0  # seconds by which the latest frames were late

    def deadline(self, samples: float) -> float:
        """When the first `samples` samples have all been taken."""
        return self.start + samples / self._rate

    def frames_due(self, sent: int, now: float) -> int:
        """Whole frames that are due by now, beyond the `sent` samples that have gone."""
        return max(0, math.floor(((now - self.start) * self._rate - sent) / self._frame))

    def record(self, sent: int, frames: int, now: float) -> None:
        """Note that `frames` frames, following `sent` samples, left at `now`."""
        self.lag = max(0.0, now - self.deadline(sent + self._frame))
        allowed = max(SLACK, self._frame / self._rate)
        self.overruns += min(frames, self.frames_due(sent, now - allowed))
