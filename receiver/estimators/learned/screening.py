"""What is done to a reading before the filters see it: spikes go, and new noise is measured."""

from typing import Annotated

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.records import Record
from receiver.channel.spikes import SpikeFilter, is_spike
from receiver.estimators.learned.vectors import routine

_ROUGHER = 1.3  # times the most that was learned, up to which roughness is the signal's own
_ROUGHNESS_MEMORY = 64  # samples
_SPIKE_MEMORY = 5000  # readings
_SOME_SPIKES = 0.5  # one, which has not yet faded to half
_NOISE_PER_ROUGHNESS = np.pi / 40  # white noise's variance over its mean |third difference|²
MOST_NOISE = 0.1  # of the signal's variance; a signal that is rougher still is another signal


class Limits(Record):
    low: float
    high: float
    least_sigma: float
    roughness: float
    range_rate: float  # per sample, at which a widened range returns to the learned one


class Screen(Record):
    low: float  # the range of the signal: as learned, or as lately received if that is wider
    high: float
    noise: float  # the variance of white noise beyond what was learned
    roughness: float  # the running mean of |third difference|
    roughest: float  # so far
    recent: Annotated[Floats, (3,)]  # the last readings, the newest first
    hampel: SpikeFilter
    repeats: int  # readings in a row that were the same as the one before
    last_reading: float
    last_admitted: float  # the same, unless that was rejected
    spikes: float  # lone ones among the last few thousand readings


@routine
def held_value(screen: Screen) -> float:
    """The last reading. A rejected one counts as a new level, unless the signal has had spikes."""
    if screen.spikes > _SOME_SPIKES:
        return screen.last_admitted
    return min(max(screen.last_reading, screen.low), screen.high)


@routine
def miss(screen: Screen, y: float, estimate: float) -> float:
    """A reading less its estimate, or less the last one admitted if that is nearer."""
    by_model, by_holding = y - estimate, y - screen.last_admitted
    return by_model if abs(by_model) < abs(by_holding) else by_holding


@routine
def admit(
    limits: Limits, screen: Screen, y: float, missed: float, sigma: float, after_gap: bool
) -> float:
    """The reading, or NaN if it is lost or a spike. `missed` is its `miss`."""
    if not np.isnan(y):
        screen.repeats = screen.repeats + 1 if y == screen.last_reading else 0
        screen.last_reading = y
        if is_spike(screen.hampel, missed, max(sigma, limits.least_sigma) ** 2, after_gap):
            y = np.nan
        else:
            screen.spikes += screen.hampel.confirmed - screen.spikes / _SPIKE_MEMORY
            screen.last_admitted = y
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
