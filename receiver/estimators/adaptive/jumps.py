"""Watches the step from one error to the next, which shows spikes and white noise with no lock.

The other estimators find spikes with the Hampel filter of channel/spikes.py. Here that would make
each sample 30% slower, so this test only has to skip them until the link's model takes over.
"""

import numpy as np

from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.jit.vectors import flush
from receiver.model.plan import Plan
from receiver.supervision.window import Window

_JUMP = 6.0  # standard deviations of a step: chance never gets there
_LEAST_JUMP = 0.05  # amplitudes; a smaller one does no harm
_KEPT = 0.97  # of the count of jumps by each window, so that it spans about thirty
_FREQUENT = 2.5  # of that count; a single spike makes two jumps
_NOISE_KEPT = 0.5  # likewise of the noise, which a window with few samples shows only roughly
_VARIANCE_PER_STEP = np.pi / 4  # of Gaussian noise, over the square of its mean absolute step
# The mean square of the steps over the square of their mean size, which Gaussian noise puts at π/2.
# Frequent spikes raise `limit` so far that no spike counts as a jump, but this ratio shows them.
_HEAVY_TAILS = 4.0
_SHARPNESS = 2.0  # times the variance of a sine wave's steps, for the error of a chaotic signal


class Jumps(Record):
    last_e: float
    limit: float  # the largest step that the last window explains
    recent: float  # an exponentially weighted count of jumps
    steps: int  # between neighbouring samples, in the present window
    sizes: float  # Σ of their sizes, and of their squares
    squares: float
    noise: float  # the variance of the white noise, on the sender's scale


def start(jumps: Jumps) -> None:
    jumps.limit = np.inf


def forget(jumps: Jumps) -> None:
    jumps.recent = 0.0


@kernel
def are_frequent(jumps: Jumps) -> bool:
    return jumps.recent > _FREQUENT


@kernel
def is_jump(jumps: Jumps, e: float, gap: int, sigma: float) -> bool:
    """Whether the error jumps, as at a spike. A lasting change counts only at its first sample.

    `gap` samples were missed before this one, and `sigma` is the estimate's error bar.
    """
    step, jumps.last_e = abs(e - jumps.last_e), e
    if step > jumps.limit + _JUMP * sigma:
        jumps.recent += 1
        return True
    if not gap:
        jumps.steps += 1
        jumps.sizes += step
        jumps.squares += step * step
    return False


@kernel
def end_window(plan: Plan, jumps: Jumps, sums: Window) -> None:
    if sums.count:
        power = sums.ee / sums.count
        jumps.limit = _JUMP * np.sqrt(2 * power) + _LEAST_JUMP * plan.amplitude
        if jumps.steps:
            own_motion = _SHARPNESS * power * (2 * np.pi * plan.interval / plan.period) ** 2
            noise = _VARIANCE_PER_STEP * (jumps.sizes / jumps.steps) ** 2 - own_motion
            latest = min(max(noise, 0.0), power)
            jumps.noise = flush(_NOISE_KEPT * jumps.noise + (1 - _NOISE_KEPT) * latest)
            jumps.recent += _has_heavy_tails(plan, jumps, power)
    jumps.recent = flush(_KEPT * jumps.recent)
    jumps.steps, jumps.sizes, jumps.squares = 0, 0.0, 0.0


@kernel
def _has_heavy_tails(plan: Plan, jumps: Jumps, power: float) -> bool:
    """A burst of error has heavy tails too, but its steps are smaller than the error itself."""
    abrupt = jumps.squares / jumps.steps > max(power, (_LEAST_JUMP * plan.amplitude) ** 2)
    return abrupt and jumps.squares * jumps.steps > _HEAVY_TAILS * jumps.sizes**2
