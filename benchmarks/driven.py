"""Driven systems and angles, from many starts, on signals that SciPy integrated.

Each start is another stretch of the orbit, so the receiver knows neither the state nor the phase of
the drive. White noise is added at 40 dB SNR. A cell gives the runs that end locked with an error
under 0.02, the median error, and the median time to the first lock.
"""

import argparse
import warnings

import numpy as np

from benchmarks.collection import LAWS
from tests.receiver.driven import CASES, run

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--starts", type=int, default=100)
    parser.add_argument("--duration", type=float, default=2000, help="in model time")
    parser.add_argument("--laws", nargs="+", choices=LAWS, default=list(LAWS))
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # no coupling synchronizes the double pendulum
    print(f"| system | {' | '.join(options.laws)} |")
    for name in options.cases:
        cells = []
        for label in options.laws:
            runs = list(run(CASES[name], LAWS[label], options.starts, options.duration))
            good = sum(receiver.locked and error < 0.02 for receiver, error in runs)
            error = np.median([error for _, error in runs])
            time = np.median([receiver.lock_time or np.inf for receiver, _ in runs])
            cells.append(f"{good}, {error:.1e}, {time:.0f}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
