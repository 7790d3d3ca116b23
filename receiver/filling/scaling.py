"""Between a channel as it was measured and the form in which it is filled.

That form has a mean of 0 and a standard deviation of 1, no spikes, and no jump where an angle or
a counter wraps.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.signals.samples import interpolated, varies
from chaoslink.signals.spikes import without_spikes

_FULL_CIRCLES = 360.0, 2 * np.pi
_SECTORS = 8  # of its range; a sawtooth has readings in all of them
_AT_A_LIMIT = 0.02  # share of the readings on their lowest or highest value, which shows a limit
_MARGIN = 0.5  # share of the readings' range by which a fill may leave it where there is no limit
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
        turn = _turn(channel[~np.isnan(channel)], unit)
        if turn:
            low, high = np.nanmin(channel), np.nanmax(channel)
            channel = _unwrapped(channel, turn)
        else:
            channel = _without_harmful_spikes(channel)
            low, high = _limits(channel[~np.isnan(channel)])
        mean, deviation = np.nanmean(channel), np.nanstd(channel) if varies(channel) else 1.0
        in_units = (float(each * unit) for each in (mean, deviation, low, high, turn))
        return cls(*in_units), (channel - mean) / deviation

    def scaled(self, samples: Floats) -> Floats:
        """Other samples of the same channel. Their spikes stay."""
        return (
            (_unwrapped(samples, self.turn) if self.turn else samples) - self.mean
        ) / self.deviation

    def bounded(self, scaled: Floats) -> Floats:
        """A model that has failed gives the mean."""
        low, high = ((limit - self.mean) / self.deviation for limit in (self.low, self.high))
        finite = np.where(np.isfinite(scaled), scaled, 0.0)
        return finite if self.turn else finite.clip(low, high)

    def restored(self, scaled: Floats) -> Floats:
        values = self.mean + self.deviation * scaled
        if self.turn:
            start = (self.low + self.high - self.turn) / 2
            values = start + (values - start) % self.turn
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


def _turn(readings: Floats, unit: float) -> float:
    """A channel wraps if its jumps from one end of its range to the other are ordinary steps."""
    span, steps = float(np.ptp(readings)), np.abs(np.diff(readings))
    jumps, ordinary = steps[steps > 0.75 * span], steps[steps <= 0.5 * span]
    between = len(steps) - len(jumps) - len(ordinary)
    if not between < len(jumps) < len(ordinary) / 3 or len(np.unique(readings)) < _SECTORS:
        return 0.0
    circles = (circle / unit for circle in _FULL_CIRCLES)
    turn = next((circle for circle in circles if 0.9 < span / circle < 1.001), 0.0)
    if not turn:
        sectors = np.histogram((readings - readings.min()) / span, _SECTORS)[0]
        if sectors.min() < sectors.mean() / 4:
            return 0.0
        turn = max(float(np.median(jumps) + np.median(ordinary)), span)
    return turn if turn - np.median(jumps) <= 3 * np.quantile(ordinary, 0.9) else 0.0


def _unwrapped(channel: Floats, turn: float) -> Floats:
    """Across a gap, the number of turns is that which the usual speed makes likeliest."""
    places, unwrapped = np.flatnonzero(~np.isnan(channel)), channel.copy()
    if len(places) > 1:
        speed = np.median(np.diff(np.unwrap(channel[places], period=turn)) / np.diff(places))
        trend = speed * places
        unwrapped[places] = np.unwrap(channel[places] - trend, period=turn) + trend
    return unwrapped
