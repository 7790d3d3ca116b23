"""Between a channel as it was measured and the form in which it is filled.

That form has a mean of 0 and a standard deviation of 1, no spikes, and no jump where an angle or
a counter wraps.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from chaoslink.arrays import Flags, Floats
from chaoslink.signals.samples import interpolated, varies
from chaoslink.signals.spikes import without_spikes

_FULL_CIRCLES = 360.0, 2 * np.pi
_SECTORS = 8  # of its range; a sawtooth has readings in all of them
_AT_A_LIMIT = 0.02  # share of the readings on their lowest or highest value, which shows a limit
_MARGIN = 0.5  # share of the readings' range by which a fill may leave it where there is no limit
FARTHEST = 1e9  # standard deviations; the only limit of a channel that wraps
_LONGEST_SPIKE = 2  # readings; anything longer is a part of the signal
_CLEAR_GAIN = 0.995  # of the error without the spikes, below which they are the signal's own


@dataclass(frozen=True)
class Scaling:
    mean: float
    deviation: float  # of a constant channel, its size
    low: float  # no fill lies outside these
    high: float
    turn: float  # by which the channel wraps, or 0

    @classmethod
    def of(cls, channel: Floats) -> tuple[Self, Floats]:
        """Also gives the channel in its scaled form. It has a reading at least."""
        unit = 2.0 ** (np.frexp(np.nanmax(np.abs(channel)))[1] - 1)  # so no square overflows
        channel = channel / unit
        turn = _turn(channel, unit)
        if turn:
            low, high = np.nanmin(channel), np.nanmax(channel)
            channel = unwrapped(channel, turn)
        else:
            channel = _without_harmful_spikes(channel)
            low, high = _limits(channel[~np.isnan(channel)])
        mean, deviation = np.nanmean(channel), np.nanstd(channel) if varies(channel) else 1.0
        in_units = (float(each * unit) for each in (mean, deviation, low, high, turn))
        return cls(*in_units), (channel - mean) / deviation

    def bounded(self, scaled: Floats) -> Floats:
        """A model that has failed gives the mean."""
        low, high = ((limit - self.mean) / self.deviation for limit in (self.low, self.high))
        finite = np.where(np.isfinite(scaled), scaled, 0.0)
        return finite.clip(-FARTHEST, FARTHEST) if self.turn else finite.clip(low, high)

    def restored(self, scaled: Floats) -> Floats:
        values = self.mean + self.deviation * scaled
        if self.turn:
            values = wrapped(values, self.turn, (self.low + self.high) / 2)
        return values.clip(self.low, self.high)


def _limits(readings: Floats) -> tuple[float, float]:
    """A sensor may saturate, and a quantity that was never negative stays so."""
    low, high = float(readings.min()), float(readings.max())
    margin, often = _MARGIN * (high - low), max(_AT_A_LIMIT * len(readings), 3)
    lowest = max(low - margin, 0.0) if low >= 0 else low - margin
    return (
        low if np.count_nonzero(readings == low) >= often else lowest,
        high if np.count_nonzero(readings == high) >= often else high + margin,
    )


def _without_harmful_spikes(channel: Floats) -> Floats:
    """Beside a gap, a sharp peak of the signal looks like a spike too. So some readings are hidden,
    and the spikes stay if straight lines find those readings better with them."""
    cleaned = _without_short_spikes(channel)
    if not varies(cleaned):  # the spikes are all the signal there is, as in a rain gauge
        return channel
    heard = np.where(np.arange(len(channel)) % 7 < 2, np.nan, channel)
    if np.array_equal(cleaned, channel, equal_nan=True) or np.isnan(heard).all():
        return cleaned
    lines = interpolated(heard), interpolated(_without_short_spikes(heard))
    kept, removed = (np.nansum(np.abs(line - channel)[np.isnan(heard)]) for line in lines)
    return channel if kept < _CLEAR_GAIN * removed else cleaned


def _without_short_spikes(channel: Floats) -> Floats:
    is_ordinary = ~np.isnan(without_spikes(channel))
    is_spike, runs = ~is_ordinary & ~np.isnan(channel), is_ordinary.cumsum()
    is_short = np.bincount(runs, is_spike)[runs] <= _LONGEST_SPIKE
    return np.where(is_spike & is_short, np.nan, channel)


def _turn(channel: Floats, unit: float) -> float:
    """A channel wraps if its jumps from one end of its range to the other are ordinary steps."""
    known = np.flatnonzero(~np.isnan(channel))
    if len(np.unique(channel[known])) < _SECTORS:
        return 0.0
    heights = channel[known] - channel[known].min()
    is_close = np.diff(known) <= np.median(np.diff(known))  # a gap could explain any step
    before, after, span = heights[:-1][is_close], heights[1:][is_close], float(heights.max())
    steps = np.abs(after - before)
    jumps, ordinary = steps[steps > 0.75 * span], steps[steps <= 0.5 * span]
    between = len(steps) - len(jumps) - len(ordinary)
    if not between < len(jumps) < len(ordinary) / 3:
        return 0.0
    turn = _full_circle(float(np.nanmin(channel)) * unit, span * unit) / unit
    if not turn:  # a sawtooth then: it covers its range evenly, and comes back only by a jump
        sectors = np.histogram(heights / span, _SECTORS)[0]
        crossings = np.count_nonzero((before < span / 2) != (after < span / 2))
        if sectors.min() < sectors.mean() / 4 or crossings > 3 * len(jumps) + 2:
            return 0.0
        turn = max(float(np.median(jumps) + np.median(ordinary)), span)
    return turn if turn - np.median(jumps) <= 3 * np.quantile(ordinary, 0.9) else 0.0


def _full_circle(low: float, span: float) -> float:
    """In degrees or radians, if the readings fill one that starts at 0 or has its middle there."""
    for circle in _FULL_CIRCLES:
        first, last = low / circle, (low + span) / circle
        fits = any(start - 0.001 < first and last < start + 1.001 for start in (0, -0.5))
        if fits and last - first > 0.9:
            return circle
    return 0.0


def unwrapped(channel: Floats, turn: float) -> Floats:
    """Across a gap, the number of turns is that which the usual speed makes likeliest."""
    places, result = (channel == channel).nonzero()[0], channel.copy()
    if len(places) > 1:
        turns, spacing = np.diff(channel[places]) / turn, places[1:] - places[:-1]
        speeds = np.sort((turns - np.rint(turns)) / spacing)
        speed = (speeds[len(speeds) // 2] + speeds[(len(speeds) - 1) // 2]) / 2  # the median
        result[places[1:]] -= turn * np.rint(turns - speed * spacing).cumsum()
    return result


def wrapped(values: Floats, turn: Floats | float, middle: Floats | float) -> Floats:
    """Within half a turn of `middle`."""
    start = middle - turn / 2
    return np.asarray(start + (values - start) % turn)


def keep_rising(channel: Floats, gaps: Flags) -> None:
    """A count that never falls in its readings does not fall in its gaps either."""
    readings = channel[~gaps]
    if (readings[1:] >= readings[:-1]).all():
        next_reading = np.minimum.accumulate(np.where(gaps, np.inf, channel)[::-1])[::-1]
        channel[:] = np.maximum.accumulate(np.minimum(channel, next_reading))
