"""What adds to the signal: Gaussian noise, set by its level or its ratio, and spikes."""

from collections.abc import Callable
from functools import cached_property
from math import inf

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.level import RunningLevel
from repeater.link.settings import LinkSettings
from repeater.link.stages.gain import gain_of, one_gain
from repeater.link.stages.stage import SignalStage, per_frame, per_sample, sample_times

_SCALAR_SAMPLES = 64  # in a lone frame; for more, arrays are quicker than a loop


class GaussianNoise(SignalStage):
    """White, or with `noise_time` an Ornstein–Uhlenbeck process of the same variance."""

    def restart(self) -> None:
        self._last_noise, self._last_time = 0.0, -inf  # of the last correlated sample

    @cached_property
    def normals(self) -> Callable[[int], Floats]:
        """Gives the next deviates. A sweep sets it to one that has them from an earlier run."""
        return self.random.standard_normal

    def add_noise(self, y: Floats, level: Floats, entered: Batch, settings: LinkSettings) -> Floats:
        noisy = int(np.count_nonzero(level))
        if noisy == len(level):
            noise = self.normals(len(y))
        elif noisy:
            noise = np.zeros(len(y))
            noise[level > 0] = self.normals(noisy)
        else:
            return y
        if any(settings.noise_time.values):
            tau = np.broadcast_to(per_sample(settings.noise_time, entered), len(y))
            if (on := (tau > 0) & (level > 0)).any():
                noise = noise.copy()
                noise[on] = self._correlated(noise[on], sample_times(entered)[on], tau[on])
        noise = noise * level
        noise += y
        return noise

    def _correlated(self, white: Floats, times: Floats, tau: Floats) -> list[float]:
        """n ← a n + √(1 − a²) w with a = exp(−Δt/τ), which is exact for any step."""
        decays = np.exp(-np.abs(np.diff(times, prepend=self._last_time)) / tau)
        steps = zip(decays.tolist(), (np.sqrt(1 - decays**2) * white).tolist(), strict=True)
        noise = self._last_noise
        values = [noise := decay * noise + fresh for decay, fresh in steps]
        self._last_noise, self._last_time = noise, times.item(-1)
        return values


class NoiseByLevel(GaussianNoise):
    name, switches = "noise", ("noise",)

    def apply(self, y: Floats, entered: Batch, settings: LinkSettings) -> Floats:
        return self.add_noise(y, per_sample(settings.noise, entered), entered, settings)


class NoiseByRatio(GaussianNoise):
    """The signal's level is the standard deviation of all that has entered while `snr` was on."""

    name, switches = "snr", ("snr",)
    # The level is computed in two ways. A paced stream comes one frame at a time, for which plain
    # Python makes the link nearly 3 times as fast as arrays do (benchmarks/link_paths.py).
    has_scalar_path = True

    def restart(self) -> None:
        super().restart()
        self.level = RunningLevel()

    def apply(self, y: Floats, entered: Batch, settings: LinkSettings) -> Floats:
        if len(entered) == 1 and len(y) <= _SCALAR_SAMPLES and self.has_scalar_path:
            share = one_gain(settings.snr.now(entered.seq.item() * entered.dt))
            level = np.array([share and share * self.level.after_frame(entered.y)])
            return self.add_noise(y, level, entered, settings)
        ratio = gain_of(per_frame(settings.snr, entered))
        if not (on := ratio > 0).any():
            return y
        ratio[on] *= self.level.after_each(entered, on)
        return self.add_noise(y, np.repeat(ratio, entered.count), entered, settings)


class Spikes(SignalStage):
    """Single samples, thrown up or down by `spike_size` times the level that `snr` also uses."""

    name, switches = "spikes", ("spikes",)

    def restart(self) -> None:
        self._level = RunningLevel()

    def apply(self, y: Floats, entered: Batch, settings: LinkSettings) -> Floats:
        share = per_frame(settings.spikes, entered)
        if not (on := share > 0).any():
            return y
        size = per_frame(settings.spike_size, entered)
        size[on] *= self._level.after_each(entered, on)
        share, size = share.repeat(entered.count), size.repeat(entered.count)
        draws = np.ones(len(y))
        draws[share > 0] = self.random.random(entered.count @ on)
        hit = draws < share
        self.counters["samples"] += int(np.count_nonzero(hit))
        return np.where(hit, y + np.where(draws < share / 2, size, -size), y)
