"""What the analogue-to-digital converter at the far end does: offset, clipping, steps, zeros."""

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.stream.protocol.frames import Batch
from repeater.link.settings import LinkSettings
from repeater.link.stages.stage import SignalStage, per_frame, per_sample

_LEAST_PEAK = 1e-100  # gives a signal of zeros a range


class Offset(SignalStage):
    name, switches = "offset", ("offset",)

    def apply(self, y: Floats, entered: Batch, settings: LinkSettings) -> Floats:
        return y + per_sample(settings.offset, entered)


class Clipping(SignalStage):
    name, switches = "clip", ("clip",)

    def apply(self, y: Floats, entered: Batch, settings: LinkSettings) -> Floats:
        limit = per_sample(settings.clip, entered)
        self.counters["samples"] += int(np.count_nonzero(np.abs(y) > limit))
        return np.clip(y, -limit, limit)


class Quantization(SignalStage):
    """2^bits equal steps across ±`clip`; a sample becomes the middle of its step.

    With no `clip` the converter picks its own range: the next power of two above the peak so far.
    """

    name, switches = "bits", ("bits",)

    def restart(self) -> None:
        self._peak = _LEAST_PEAK

    def apply(self, y: Floats, entered: Batch, settings: LinkSettings) -> Floats:
        bits = np.rint(per_sample(settings.bits, entered))
        if not (on := np.isfinite(bits) & np.isfinite(y)).any():
            return y
        peak = np.maximum.accumulate(np.maximum(np.where(on, np.abs(y), 0), self._peak))
        self._peak = peak[-1]
        limit = per_sample(settings.clip, entered)
        limit = np.where(np.isfinite(limit), limit, np.ldexp(1.0, np.frexp(peak)[1]))
        half = np.exp2(bits - 1)  # steps on each side of zero
        step = np.clip(np.floor(y / limit * half), -half, half - 1)
        return np.where(on, (step + 0.5) / half * limit, y)


class Zeros(SignalStage):
    """Frames that arrive full of zeros, as from a driver whose buffer ran empty."""

    name, switches = "zeros", ("zeros",)

    def apply(self, y: Floats, entered: Batch, settings: LinkSettings) -> Floats:
        hit = self.pick(per_frame(settings.zeros, entered))
        self.counters["frames"] += int(np.count_nonzero(hit))
        return np.where(hit.repeat(entered.count), 0.0, y)
