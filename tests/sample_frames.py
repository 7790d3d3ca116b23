"""Frames for tests of ordering and relaying, and signals that the product did not integrate."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

from chaoslink.stream.protocol.arrivals import Arrival, regather
from chaoslink.stream.protocol.frames import Frame

DT = 0.01


def frame(seq, size=10, run="a", signal=None, **fields):
    """By default each sample's value is its number."""
    y = np.arange(seq, seq + size, dtype=float) if signal is None else signal[seq : seq + size]
    return Frame(run, seq, seq * DT, DT, y)._replace(**fields)


def end(seq, run="a", **fields):
    return frame(seq, 0, run, end=True, **fields)


def batches(frames, start=0.0, step=0.01):
    """The frames, arriving `step` seconds apart, in as few batches as can hold them."""
    return regather([Arrival(start + i * step, f) for i, f in enumerate(frames)])


@cache
def rossler(samples=60_000, start=(1.0, 1.0, 0.0), c=10.0):
    def slope(_, state):
        x, y, z = state
        return [-y - z, x + 0.2 * y, 0.2 + (x - c) * z]

    times = 50 + DT * np.arange(samples)
    solution = solve_ivp(slope, (0, times[-1]), start, "DOP853", times, rtol=1e-10, atol=1e-10)
    return solution.y[0].copy()


def error(estimate, truth):
    return np.mean(np.abs(estimate - truth)) / np.std(rossler())
