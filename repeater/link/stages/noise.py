"""White Gaussian noise, set by its level or by its ratio to the signal."""

from math import sqrt

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.stream.frames import Batch
from repeater.link.settings import LinkSettings
from repeater.link.stages.gain import gain_of, one_gain
from repeater.link.stages.stage import SignalStage, per_frame, per_sample

_HUGE = 1e100  # a sample above this, or not a number, is a fault and no part of the level
_FEW = 64  # samples


def _add_noise(random: np.random.Generator, y: Floats, level: Floats) -> Floats:
    noisy = np.count_nonzero(level)
    if noisy == len(level):
        noise = random.standard_normal(len(y))
    elif noisy:
        noise = np.zeros(len(y))
        noise[level > 0] = random.standard_normal(noisy)
    else:
        return y
    noise *= level
    noise += y
    return noise


class NoiseByLevel(SignalStage):
    name, switches = "noise", ("noise",)

    def apply(self, y: Floats, entered: Batch, settings: LinkSettings) -> Floats:
        return _add_noise(self.random, y, per_sample(settings.noise, entered))


class NoiseByRatio(SignalStage):
    """The signal's level is the standard deviation of all that has entered while `snr` was on."""

    name, switches = "snr", ("snr",)

    def restart(self) -> None:
        self._origin: float | None = None  # subtracted first, so that an offset costs no digits
        self._count, self._sums = 0, 0j  # Σy + iΣy²

    def apply(self, y: Floats, entered: Batch, settings: LinkSettings) -> Floats:
        if len(entered) == 1 and len(y) <= _FEW:
            share = one_gain(settings.snr.now(entered.seq.item() * entered.dt))
            return _add_noise(self.random, y, np.array([share and share * self._level(entered.y)]))
        ratio = gain_of(per_frame(settings.snr, entered))
        if not (on := ratio > 0).any():
            return y
        if on.all():
            ratio *= self._levels(entered)
        else:
            ratio[on] *= self._levels(entered.select(on))
        return _add_noise(self.random, y, np.repeat(ratio, entered.count))

    def _level(self, y: Floats) -> float:
        """The level once these samples have entered."""
        for sample in y.tolist():
            if abs(sample) < _HUGE:
                if self._origin is None:
                    self._origin = sample
                away = sample - self._origin
                self._sums += complex(away, away * away)
                self._count += 1
        count = max(self._count, 1)
        mean = self._sums.real / count
        return sqrt(max(self._sums.imag / count - mean * mean, 0))

    def _levels(self, batch: Batch) -> Floats:
        """`_level` at the end of every frame."""
        y, ends = batch.y, np.cumsum(batch.count)
        if not -_HUGE < y.min() <= y.max() < _HUGE:
            usable = np.abs(y) < _HUGE
            y, ends = y[usable], np.cumsum(usable.astype(np.int64))[ends - 1]
        if self._origin is None and len(y):
            self._origin = float(y[0])
        # Sample by sample, so that batches change no digit; as complex numbers, to take one pass.
        sums = np.empty(len(y) + 1, np.complex128)
        sums[0] = self._sums
        np.square(np.subtract(y, self._origin or 0.0, out=sums.real[1:]), out=sums.imag[1:])
        reached, count = np.cumsum(sums, out=sums)[ends], np.maximum(self._count + ends, 1)
        self._sums, self._count = complex(sums[-1]), self._count + len(y)
        levels: Floats = np.sqrt(np.maximum(reached.imag / count - (reached.real / count) ** 2, 0))
        return levels
