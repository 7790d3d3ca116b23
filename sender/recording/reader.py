"""A whole recording in memory."""

from contextlib import closing
from dataclasses import dataclass
from os import PathLike

import numpy as np

from chaoslink.arrays import Floats
from sender.recording.loader import Signal


@dataclass(frozen=True, eq=False)
class Recording:
    samples: Floats  # evenly spaced, with NaN where one is lost
    dt: float | None  # seconds; None where the file has no time
    notices: tuple[str, ...] = ()  # what was assumed, skipped or resampled


def read_recording(
    path: str | PathLike[str],
    column: str | int | None = None,
    dt: float | None = None,
    decimal: str | None = None,
) -> Recording:
    """Read one channel of a text, WAV, NPY or MAT file.

    `column` is a name, or a number from 1 counted over all of the file's columns; the default is
    the first channel. `dt` replaces the file's own interval. `decimal`, "point" or "comma",
    settles a file that reads either way. Notices are also logged as warnings.
    """
    with closing(Signal(path, column, dt, decimal)) as signal:
        return Recording(np.concatenate(list(signal.chunks())), signal.dt, tuple(signal.notices))
