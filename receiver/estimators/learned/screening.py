"""What is done to a reading before the filters see it.

A spike is taken out. The signal's range, to which predictions are clipped, widens to hold the
reading. Noise beyond what was learned is measured, so that the filters can allow for it.
"""

from typing import Annotated

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.loops import routine
from chaoslink.dynamics.jit.records import Record
from receiver.channel import robust
from receiver.channel.spikes import SpikeFilter, is_spike

_ROUGHNESS_MARGIN = 1.3  # times the most that was learned, up to which it is the signal's own
_ROUGHNESS_MEMORY = 64  # samples
_LONGEST_SPIKE = 2  # readings; errors that last longer are the model's, which needs the readings
_SPIKE_MEMORY = 5000  # readings
_SOME_SPIKES = 0.5  # one, which has not yet faded to half
_NOISE_PER_ROUGHNESS = np.pi / 40  # white noise's variance over its squared roughness
MOST_NOISE = 0.1  # of the signal's variance; with more noise it counts as another signal


class ScreeningPlan(Record):
    low: float  # the range of the learned signal
    high: float
    roughness: float  # the most that the learned signal showed
    least_sigma: float  # for judging spikes, so that errors as in training never count as one
    range_rate: float  # per sample, at which a widened range returns to the learned one


class ScreeningState(Record):
    low: float  # the range of the signal: as learned, or as lately received if that is wider
    high: float
    noise: float  # the variance of white noise beyond what was learned
    roughness: float  # the running mean of |third difference|
    most_roughness: float  # so far
    recent: Annotated[Floats, (3,)]  # the last readings, the newest first
    spike_filter: SpikeFilter
    rejected: int  # readings in a row
    spikes: float  # lone ones among the last few thousand readings
    repeats: int  # readings in a row that were the same as the one before
    last_reading: float
    last_accepted: float  # the same, unless that was taken for a spike


def start(plan: ScreeningPlan, screen: ScreeningState) -> None:
    """The spike filter begins with the errors of training, so it can judge the first readings."""
    screen.low, screen.high = plan.low, plan.high
    screen.recent[:] = np.nan
    screen.spike_filter.scatter.value = plan.least_sigma**2
    screen.spike_filter.scatter.count = robust.FEWEST


@routine
def held_value(screen: ScreeningState) -> float:
    """The last reading. A rejected one counts as a new level, unless the signal has had spikes."""
    if screen.spikes > _SOME_SPIKES:
        return screen.last_accepted
    return min(max(screen.last_reading, screen.low), screen.high)


@routine
def smaller_error(screen: ScreeningState, y: float, estimate: float) -> float:
    """Of the model or of the last accepted reading, so that a frozen signal shows no spikes."""
    by_model, by_holding = y - estimate, y - screen.last_accepted
    return by_model if abs(by_model) < abs(by_holding) else by_holding


@routine
def accept(
    plan: ScreeningPlan,
    screen: ScreeningState,
    y: float,
    error: float,
    sigma: float,
    after_gap: bool,
) -> float:
    """The reading, or NaN if it is lost or a spike. `error` is its `smaller_error`."""
    if not np.isnan(y):
        screen.repeats = screen.repeats + 1 if y == screen.last_reading else 0
        screen.last_reading = y
        spike = is_spike(screen.spike_filter, error, max(sigma, plan.least_sigma) ** 2, after_gap)
        if spike and screen.rejected < _LONGEST_SPIKE:
            screen.rejected, y = screen.rejected + 1, np.nan
        else:
            screen.spikes += screen.spike_filter.confirmed - screen.spikes / _SPIKE_MEMORY
            screen.rejected, screen.last_accepted = 0, y
            screen.low = min(y, screen.low + plan.range_rate * (plan.low - screen.low))
            screen.high = max(y, screen.high + plan.range_rate * (plan.high - screen.high))
    _measure_noise(plan, screen, y)
    return y


@routine
def _measure_noise(plan: ScreeningPlan, screen: ScreeningState, y: float) -> None:
    """From the third difference, in which a smooth signal nearly cancels."""
    recent = screen.recent
    third_difference = abs(y - 3 * recent[0] + 3 * recent[1] - recent[2])
    recent[0], recent[1], recent[2] = y, recent[0], recent[1]
    if not np.isnan(third_difference):
        screen.roughness += (third_difference - screen.roughness) / _ROUGHNESS_MEMORY
        screen.most_roughness = max(screen.most_roughness, screen.roughness)
        usual = _ROUGHNESS_MARGIN * plan.roughness
        excess = _NOISE_PER_ROUGHNESS * (screen.roughness * screen.roughness - usual * usual)
        screen.noise = min(max(excess, 0.0), MOST_NOISE)
