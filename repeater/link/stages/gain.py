"""What multiplies the signal: attenuation, inversion, slow swings and Rayleigh fading."""

from functools import cached_property, lru_cache
from math import log10

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.stream.protocol.frames import Batch
from repeater.link.settings import LinkSettings
from repeater.link.stages.stage import SignalStage, per_sample, sample_times

_PATHS = 32  # summed; with this many the envelope is Rayleigh to about 1%
_STEPS = 32  # points per Doppler period at which the paths are summed; straight lines join them
_AT_ONCE = 4096  # points, to bound memory when the fading is faster than the sampling


def gain_of(decibels: Floats) -> Floats:
    return np.exp2(decibels / (-20 * log10(2)))


@lru_cache(maxsize=64)
def one_gain(decibels: float) -> float:
    """Through NumPy, whose last digit may differ from Python's."""
    return float(gain_of(np.array([decibels]))[0])


class Attenuation(SignalStage):
    name, switches = "attenuation", ("attenuation",)
    is_gain = True

    def apply(self, y: Floats, entered: Batch, settings: LinkSettings) -> Floats:
        if settings.attenuation.constant:
            return y * one_gain(settings.attenuation.values[0])
        return y * gain_of(per_sample(settings.attenuation, entered))


class Inversion(SignalStage):
    name, switches = "invert", ("invert",)
    is_gain = True

    def apply(self, y: Floats, entered: Batch, settings: LinkSettings) -> Floats:
        return y * (1 - 2 * per_sample(settings.invert, entered))


class Swings(SignalStage):
    """A cosine in decibels, from no loss down to `fade` and back once in each `fade_period`."""

    name, switches = "fade", ("fade",)
    is_gain = True

    def apply(self, y: Floats, entered: Batch, settings: LinkSettings) -> Floats:
        depth = per_sample(settings.fade, entered)
        if not depth.any():
            return y
        cycles = settings.fade_period.cycles(sample_times(entered))
        return y * gain_of(depth * np.sin(np.pi * cycles) ** 2)


class Rayleigh(SignalStage):
    """Clarke's model: the envelope of many paths, each with its own phase and Doppler shift.

    The mean power gain is 1. A share of it may come by a line of sight, which is Rician fading.
    """

    name, switches = "rayleigh", ("rayleigh",)
    is_gain = True

    def apply(self, y: Floats, entered: Batch, settings: LinkSettings) -> Floats:
        fading = np.isfinite(per_sample(settings.rayleigh, entered))
        if not fading.any():
            return y
        below, between = np.divmod(_STEPS * settings.rayleigh.cycles(sample_times(entered)), 1)
        points, place = np.unique(below, return_inverse=True)
        start = self._field(points)
        scattered = start[:, place] + between * (self._field(points + 1) - start)[:, place]
        direct = per_sample(settings.line_of_sight, entered)
        real, imaginary = np.sqrt(1 - direct) * scattered
        return np.where(fading, y * np.sqrt((real + np.sqrt(direct)) ** 2 + imaginary**2), y)

    @cached_property
    def _paths(self) -> tuple[Floats, Floats]:
        # One angle in each equal part of the half circle, so that no two shifts are alike.
        angles = np.pi * (np.arange(_PATHS) + self.random.uniform(0.25, 0.75, _PATHS)) / _PATHS
        return 2 * np.pi * np.cos(angles) / _STEPS, self.random.uniform(0, 2 * np.pi, _PATHS)

    def _field(self, points: Floats) -> Floats:
        """The real and the imaginary part of the sum of the paths."""
        shifts, phases = self._paths
        field = np.empty((2, len(points)))
        for first in range(0, len(points), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            angles = np.outer(points[part], shifts) + phases
            field[:, part] = np.cos(angles).sum(axis=1), np.sin(angles).sum(axis=1)
        field /= np.sqrt(_PATHS)
        return field
