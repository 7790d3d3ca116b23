"""Fits a WindowFiller to the latest rows of a series."""

from chaoslink.arrays import Floats
from receiver.filling.window import WindowFiller


def fit_window_filler(
    history: Floats, lookahead: int, may_learn: bool, earlier: WindowFiller | None = None
) -> WindowFiller:
    return WindowFiller.untrained(history.shape[1])
