"""A run of a sweep over a bad link, against `Receiver.feed` on as many samples of such a link.

    python -m benchmarks.sweep_cost [--rounds N] [--only map curve point]

Rössler and the default receiver, in CPU time on one core. Every round starts with nothing kept
from the one before. The baseline is fed the same signals, with the same shares of loss and noise.
"""

import time
from itertools import product

import numpy as np

from benchmarks.ratios import alternate, arguments, report
from repeater import Receiver, sweep
from repeater.lab.runs import signal_cache
from sender.oscillator import Oscillator, OscillatorSettings

SAMPLES, FRAME = 100_000, 10
GRIDS = {  # the shares of loss, the SNRs in decibels, and the seeds
    "map": ((0.1, 0.2, 0.3, 0.4, 0.5), (20, 25, 30, 35), 10),
    "curve": ((0.1, 0.2, 0.3, 0.4, 0.5), (30,), 40),
    "point": ((0.3,), (30,), 200),
}


def in_sweep(losses, snrs, seeds):
    signal_cache.clear()
    vary = {"loss": [f"{loss:.0%}" for loss in losses], "snr": [f"{snr}dB" for snr in snrs]}
    began = time.process_time()
    sweep(vary=vary, seeds=seeds, duration=SAMPLES / 100, workers=1, progress=False)
    return (time.process_time() - began) / (len(losses) * len(snrs) * seeds) * 1e3


def in_feed(losses, snrs, seeds):
    times = []
    for seed in range(seeds):
        sent = Oscillator(OscillatorSettings(seed=seed)).read(SAMPLES)
        random = np.random.default_rng(seed)
        for loss, snr in product(losses, snrs):
            received = sent + sent.std() * 10 ** (-snr / 20) * random.standard_normal(SAMPLES)
            received[(random.random(SAMPLES // FRAME) < loss).repeat(FRAME)] = np.nan
            receiver = Receiver(seed=seed)
            began = time.process_time()
            receiver.feed(received)
            times.append(time.process_time() - began)
    return np.mean(times) * 1e3, np.median(times) * 1e3


def main():
    options = arguments(__doc__, list(GRIDS), rounds=5)
    Receiver().estimator.prepare()
    in_sweep((0.3,), (30,), 40)  # loads every kernel
    for name in options.only:
        grid = GRIDS[name]
        pairs = alternate(lambda g=grid: in_sweep(*g), lambda g=grid: in_feed(*g), options.rounds)
        report(
            f"{name}, by feed's mean", [(run, feed[0]) for run, feed in pairs], "ms", "2 or less"
        )
        report(f"{name}, by its median", [(run, feed[1]) for run, feed in pairs], "ms")


if __name__ == "__main__":
    main()
