"""What is done to a reading before the filters see it: spikes go, and new noise is measured."""

from typing import Annotated

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.records import Record
from receiver.estimators.learned.vectors import routine

_SPIKE_SIGMAS = 6.0  # a Gaussian error is this large once in 500 million samples
_LONGEST_SPIKE = 2  # samples; what lasts longer is the signal
_FAR_OUT = 0.5  # share of the range by which a reading must leave it to be a spike for that alone
_ROUGHER = 1.3  # times the most that was learned, up to which roughness is the signal's own
_ROUGHNESS_MEMORY = 64  # samples
_SPIKE_MEMORY = 5000  # readings
_NOISE_PER_ROUGHNESS = np.pi / 40  # white noise's variance over its mean |third difference|²
MOST_NOISE = 0.1  # of the signal's variance; a signal that is rougher still is another signal


class Limits(Record):
    low: float
    high: float
    spike: float
    roughness: float
    longest_dropout: int  # samples for which a rejected value may repeat and still be rejected
    range_rate: float  # per sample, at which a widened range returns to the learned one


class Screen(Record):
    low: float  # the range of the signal: as learned, or as lately received if that is wider
    high: float
    noise: float  # the variance of white noise beyond what was learned
    roughness: float  # the running mean of |third difference|
    roughest: float  # so far
    recent: Annotated[Floats, (3,)]  # the last readings, the newest first
    rejected: int  # readings in a row
    rejected_value: float
    spikes: float  # lone ones among the last few thousand readings


@routine
def _is_spike(limits: Limits, screen: Screen, y: float, estimate: float, sigma: float) -> bool:
    if screen.rejected and y == screen.rejected_value:  # such as a frame of zeros
        return screen.rejected < limits.longest_dropout
    room = _FAR_OUT * (screen.high - screen.low)
    unlikely = abs(y - estimate) > max(limits.spike, _SPIKE_SIGMAS * sigma)
    far_out = not screen.low - room <= y <= screen.high + room
    return (unlikely or far_out) and screen.rejected < _LONGEST_SPIKE


@routine
def admit(limits: Limits, screen: Screen, y: float, estimate: float, sigma: float) -> float:
    """The reading, or NaN if it is lost or a spike."""
    if not np.isnan(y):
        if _is_spike(limits, screen, y, estimate, sigma):
            screen.rejected, screen.rejected_value, y = screen.rejected + 1, y, np.nan
        else:
            was_spike = screen.rejected == 1 and abs(y - estimate) < 2 * sigma
            screen.spikes += was_spike - screen.spikes / _SPIKE_MEMORY
            screen.rejected = 0
            screen.low = min(y, screen.low + limits.range_rate * (limits.low - screen.low))
            screen.high = max(y, screen.high + limits.range_rate * (limits.high - screen.high))
    recent = screen.recent
    third_difference = abs(y - 3 * recent[0] + 3 * recent[1] - recent[2])
    recent[0], recent[1], recent[2] = y, recent[0], recent[1]
    if not np.isnan(third_difference):
        screen.roughness += (third_difference - screen.roughness) / _ROUGHNESS_MEMORY
        screen.roughest = max(screen.roughest, screen.roughness)
        usual = _ROUGHER * limits.roughness
        excess = _NOISE_PER_ROUGHNESS * (screen.roughness * screen.roughness - usual * usual)
        screen.noise = min(max(excess, 0.0), MOST_NOISE)
    return y
