"""The gap test, with a linear predictor that shares no code with the product's."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

CIRCUIT = Path(__file__).resolve().parents[4] / "examples" / "circuit" / "circuit.toml"


class GapErrors(NamedTuple):
    model: float
    linear: float


def lost_in(count, every, first, length):
    """In the second half, `length` samples from `first` on in each stretch of `every`."""
    k = np.arange(count)
    return (k >= count // 2) & (k % every >= first) & (k % every < first + length)


def gap_errors(receiver, samples, lost, order=200):
    estimate = receiver.feed(np.where(lost, np.nan, samples))
    known = samples[: len(samples) // 2]
    rows = np.lib.stride_tricks.sliding_window_view(known - known.mean(), order + 1)
    weights = np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
    filled = samples - known.mean()
    for k in np.flatnonzero(lost):
        filled[k] = filled[k - order : k] @ weights
    guesses = (estimate, filled + known.mean())
    return GapErrors(*(np.abs(guess - samples)[lost].mean() / samples.std() for guess in guesses))
