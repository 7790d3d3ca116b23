"""What the link's scalar paths for a lone frame save, against its array paths on the same frame."""

import time
from collections.abc import Callable

import numpy as np

from benchmarks.ratios import alternate, arguments, report
from chaoslink.stream.protocol.frames import Batch, Frame
from repeater.link.core import Link
from repeater.link.settings import LinkSettings
from repeater.link.stages.loss import Loss
from repeater.link.stages.noise import NoiseByRatio

FRAMES = 3000  # of ten samples, one in each batch as on a paced stream
CASES = {
    "loss": (Loss, {"loss": "10%", "burst": 5}),
    "snr": (NoiseByRatio, {"snr": "30dB"}),
}


def microseconds(values: dict[str, object], stage: type, scalar: bool) -> Callable[[], float]:
    """For one frame's way through a link that has only this stage."""
    y = np.sin(np.arange(10.0))
    frames = [Batch.gather([Frame("a", 10 * n, n / 10, 0.01, y)], 0.0)[0] for n in range(FRAMES)]

    def measure() -> float:
        stage.has_scalar_path = scalar
        link, start = Link(LinkSettings.parse(values)), time.process_time()
        for batch in frames:
            link.push(batch)
            link.pop(0.0)
        return 1e6 * (time.process_time() - start) / FRAMES

    return measure


if __name__ == "__main__":
    options = arguments(__doc__, list(CASES), rounds=7)
    for name in options.only:
        stage, values = CASES[name]
        paths = (microseconds(values, stage, scalar) for scalar in (True, False))
        report(f"{name}, scalar against arrays", alternate(*paths, options.rounds), "µs a frame")
