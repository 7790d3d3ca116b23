"""The gap test on measured recordings: fit the first half, then lose oscillations of the rest.

    python -m benchmarks.gap_test [FOLDER]

FOLDER holds jerk-100k.csv, jerk-80k.csv and laser-santa-fe.txt. docs/figures.md names the sources.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from repeater import Receiver, fit, read_recording
from tests.needs import SHARED_DATA
from tests.repeater.modelling.fit.gaps import CIRCUIT, gap_errors, lost_in

LASER = """
output = "x^2"
coupling = { z = 1 }
start = { x = 1, y = 1, z = 10 }

[parameters]
sigma = 2
rho = 15
beta = 0.25

[equations]
x = "sigma*(y - x)"
y = "rho*x - y - x*z"
z = "x*y - beta*z"
"""


def measure(name, samples, dt, system, lost, law="saturated", **keywords):
    half = len(samples) // 2
    began = time.process_time()
    fitted = fit(samples[:half], system, dt=dt, law=law, **keywords)
    seconds = time.process_time() - began
    with tempfile.TemporaryDirectory() as folder:
        fitted.save(path := Path(folder, "fitted.toml"))
        runs = [gap_errors(Receiver(path, dt, law=law, seed=s), samples, lost) for s in range(10)]
    print(fitted.parameters, fitted.time_unit, fitted.reason, file=sys.stderr)
    models, linear = [run.model for run in runs], runs[0].linear
    print(
        f"| {name} | {law} | {np.median(models):.3f} | {max(models):.3f} | {linear:.3f} "
        f"| {linear / np.median(models):.1f} | {fitted.verdict} | {seconds:.0f} s |",
        flush=True,
    )


def circuit(folder):
    for resistor in (100, 80):
        whole = read_recording(folder / f"jerk-{resistor}k.csv", 3)
        y, lost = whole.samples, lost_in(len(whole.samples), 1000, 500, 135)
        measure(
            f"circuit, {resistor}k", y, whole.dt, CIRCUIT, lost, parameters={"a": 47 / resistor}
        )


def laser(folder):
    y = read_recording(folder / "laser-santa-fe.txt").samples
    with tempfile.TemporaryDirectory() as scratch:
        (system := Path(scratch, "laser.toml")).write_text(LASER)
        for law in ("saturated", "kalman"):
            measure("laser", y, 1.0, system, lost_in(len(y), 56, 28, 8), law)


def main(folder):
    warnings.simplefilter("ignore")
    print("| recording | law | error | worst of 10 seeds | linear | ratio | verdict | CPU |")
    print("|---|---|---|---|---|---|---|---|")
    circuit(folder)
    laser(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else SHARED_DATA / "recordings")
