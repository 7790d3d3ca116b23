"""The time of one plain run in a sweep, against JAX, JiTCODE and SciPy. Needs the extra [bench].

    python -m benchmarks.lab_speed

Rössler, the saturated law from γ(0) = 0, 1,000 time units, sender included, on one core. All start
from the same points, take turns, and are given their best CPU time. Compiling is not counted.
"""

import os
import time

import numpy as np

from benchmarks import lab_peers
from repeater import Receiver, sweep
from sender.oscillator import Oscillator, OscillatorSettings

DURATION = 1000
RUNS = 1024
TURNS = 7


def in_sweep(runs, duration=DURATION, **settings):
    def run():
        found = sweep(
            plain=True, duration=duration, seeds=runs, workers=1, progress=False, **settings
        )
        return found.runs["gamma"], found.runs["error"]

    return run


def main():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    x1 = np.array([Oscillator(OscillatorSettings(seed=seed)).position for seed in range(RUNS)])
    x2 = np.array([Receiver(plain=True, seed=seed).position for seed in range(RUNS)])
    for unrolled in (False, True):
        theirs = lab_peers.in_jax(x1[:32], x2[:32], 20, unrolled)()
        np.testing.assert_allclose(theirs, in_sweep(32, 20)(), atol=1e-6)
    contenders = {
        "sweep": in_sweep(RUNS),
        "sweep, kept out of the lanes": in_sweep(32, gain=1),
        "JAX, states as arrays": lab_peers.in_jax(x1, x2, DURATION, unrolled=False),
        "JAX, unrolled by hand": lab_peers.in_jax(x1, x2, DURATION, unrolled=True),
        "JiTCODE, dopri5": lab_peers.in_jitcode(x1[:8], x2[:8], DURATION),
        "SciPy, LSODA": lab_peers.in_scipy(x1[:4], x2[:4], DURATION),
    }
    best, synchronized = dict.fromkeys(contenders, np.inf), {}
    for _ in range(TURNS):
        for name, run in contenders.items():
            began = time.process_time()
            _, errors = run()
            best[name] = min(best[name], (time.process_time() - began) / len(errors))
            synchronized[name] = f"{np.sum(errors < 0.01)} of {len(errors)}"
    print("| solver | ms a run | times the sweep's | synchronized |\n|---|---|---|---|")
    for name, seconds in best.items():
        ratio = seconds / best["sweep"]
        print(f"| {name} | {seconds * 1e3:.3g} | {ratio:.3g} | {synchronized[name]} |")


if __name__ == "__main__":
    main()
