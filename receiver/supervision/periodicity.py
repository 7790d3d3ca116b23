"""How well a mere sine wave explains the signal: a baseline that the model must not lose to.

Many attractors hold an orbit close to a sine wave, which x₂ would follow and predict fairly well.
Any sine wave obeys m(t + lag) + m(t − lag) = c m(t) + d, so a line is fitted to that.
"""

from typing import Annotated

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.records import Record
from receiver.model.plan import Plan
from receiver.supervision.window import Window

TICK_MEANS = 64  # kept: a window has at most 24 ticks, and the fit looks half of one further back
_SLOWEST = 1.9  # c nears 2 for whatever is slow, and that is no evidence of a sine wave
_FEWEST = 4  # points for a line with two coefficients


class TickMeans(Record):
    """The mean of the samples in each recent tick, or NaN if none came."""

    ticks: int
    means: Annotated[Floats, TICK_MEANS]
    noted_count: int  # the window's count and Σ y at the end of the last tick
    noted_y: float


@kernel
def note_tick(recent: TickMeans, window: Window) -> None:
    count = window.count - recent.noted_count
    mean = (window.y - recent.noted_y) / count if count else np.nan
    recent.means[recent.ticks % TICK_MEANS] = mean
    recent.ticks += 1
    recent.noted_count, recent.noted_y = window.count, window.y


@kernel
def next_window(recent: TickMeans) -> None:
    recent.noted_count, recent.noted_y = 0, 0.0


@kernel
def unexplained(plan: Plan, recent: TickMeans) -> float:
    """The variance that the best sine wave leaves in the last window, on the received scale."""
    means, end, lag = recent.means, recent.ticks, plan.window_ticks // 4
    n = u = v = uu = uv = vv = 0.0
    for k in range(max(end - plan.window_ticks, 2 * lag), end):
        middle = means[(k - lag) % TICK_MEANS]
        sides = means[k % TICK_MEANS] + means[(k - 2 * lag) % TICK_MEANS]
        if not np.isnan(middle + sides):
            n, u, v = n + 1, u + middle, v + sides
            uu, uv, vv = uu + middle * middle, uv + middle * sides, vv + sides * sides
    if n < _FEWEST:
        return np.inf
    uu, uv, vv = uu - u * u / n, uv - u * v / n, vv - v * v / n
    return (vv - uv * uv / uu) / n if uu > 0 and uv < _SLOWEST * uu else np.inf


@kernel
def variance_of_means(plan: Plan, recent: TickMeans) -> float:
    """Over the last window. White noise adds next to nothing to it."""
    n = total = squares = 0.0
    for k in range(max(recent.ticks - plan.window_ticks, 0), recent.ticks):
        mean = recent.means[k % TICK_MEANS]
        if not np.isnan(mean):
            n, total, squares = n + 1, total + mean, squares + mean * mean
    return squares / n - (total / n) ** 2 if n else 0.0
