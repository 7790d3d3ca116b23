"""Both estimators on the flows of the dysts collection, with no coupling given.

SciPy integrates dysts' equations for 400 of dysts' periods, at 100 samples a period, and white
noise is added at 40 dB SNR. A pass is a median error under 0.02 in the last quarter, with lock for
90% of it. A system that the product refuses fails.
"""

import argparse
import json
import warnings
import zlib
from pathlib import Path

import numpy as np
from scipy.integrate import odeint

from benchmarks import dysts_files
from repeater import InputError, Receiver

PERIODS, SAMPLES_A_PERIOD, SETTLING_PERIODS = 400, 100, 20
NOISE, LIMIT, LOCKED = 0.01, 0.02, 0.9
LAWS = {"default": None, "kalman": "kalman"}


def signal(system, field, model):
    """None if SciPy cannot follow the orbit."""
    samples = (SETTLING_PERIODS + PERIODS) * SAMPLES_A_PERIOD
    times = np.arange(samples) * model.period / SAMPLES_A_PERIOD
    with warnings.catch_warnings(action="error"):
        try:
            orbit = odeint(
                lambda x, t: field(x.tolist(), t), model.ic, times, rtol=1e-9, atol=1e-11,
                mxstep=20_000,
            )  # fmt: skip
        except (Warning, ArithmeticError, ValueError, TypeError):
            return None
    column = list(system["equations"]).index(system["output"])
    return orbit[SETTLING_PERIODS * SAMPLES_A_PERIOD :, column]


def trial(system, y, dt, law, seed):
    """The median error and the share in lock, over the last quarter."""
    random = np.random.default_rng([seed, zlib.crc32(system["name"].encode())])
    receiver = Receiver(system, dt, law=law, seed=seed)
    # An angle that winds on has a spread that grows with the run, which would flatter the error.
    spread = np.std(np.angle(np.exp(1j * y)) if receiver.system.turn else y)
    tracked = receiver.track(y + NOISE * spread * random.standard_normal(len(y)))
    tail = slice(-len(y) // 4, None)
    error = np.median(np.abs(tracked.estimate - y)[tail]) / spread
    return float(error), float(np.mean(tracked.state[tail] == 1))


def main(options):
    failed, tried = {label: [] for label in options.laws}, 0
    for name in options.systems or dysts_files.names():
        try:
            system, field, model = dysts_files.convert(name)
        except (TypeError, AttributeError, ValueError) as error:
            print(f"{name}: not converted: {error}", flush=True)
            continue
        saved = options.signals and options.signals / f"{name}.json"
        if saved and saved.exists():
            y = json.loads(saved.read_text())
        else:
            y = signal(system, field, model)
            if saved:
                saved.write_text(json.dumps(y if y is None else y.tolist()))
        if y is None:
            print(f"{name}: SciPy cannot integrate it", flush=True)
            continue
        tried, cells, dt = tried + 1, [], float(model.period) / SAMPLES_A_PERIOD
        for label in options.laws:
            try:
                error, locked = trial(system, np.array(y), dt, LAWS[label], options.seed)
                passed, cell = error < LIMIT and locked >= LOCKED, f"{error:.4f} {locked:4.0%}"
            except InputError as refusal:
                passed, cell = False, str(refusal)
            failed[label] += [] if passed else [name]
            cells.append(f"{label} {cell} {'pass' if passed else 'FAIL'}")
        print(f"{name:28}{'   '.join(cells)}", flush=True)
    for label, names in failed.items():
        print(f"{label}: {tried - len(names)} of {tried} pass; not {', '.join(names)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", help="default: all")
    parser.add_argument("--laws", nargs="+", choices=LAWS, default=list(LAWS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--signals", type=Path, help="a folder that keeps the signals between runs")
    warnings.simplefilter("ignore", UserWarning)
    main(parser.parse_args())
