"""Fit every catalogue system to a spoiled synthetic recording of itself, from rough values.

    python -m benchmarks.fit_systems [SEEDS [SYSTEM...]]

Each parameter starts 20% off, up or down. The gain (of either sign) and the time unit are off by
up to 1,000 times, with an offset of up to 5 standard deviations, 30 dB SNR and 10% loss in bursts.
"""

import sys
import time

import numpy as np

from chaoslink.dynamics.attractor import study
from chaoslink.dynamics.system import catalogue_names, load_system
from chaoslink.errors import RunError
from repeater import fit
from tests.repeater.modelling.fit.synthetic import orbit, spoiled

PERIODS, SAMPLES_A_PERIOD = 100, 50


def attempt(name, seed):
    """The fit, and the largest relative error of the values that it does not call ambiguous."""
    system, random = load_system(name), np.random.default_rng([seed, *name.encode()])
    step = study(system).period / SAMPLES_A_PERIOD
    output = orbit(name, PERIODS * SAMPLES_A_PERIOD, step)
    gain, time_unit = 10 ** random.uniform(-3, 3, 2) * (random.choice([-1, 1]), 1)
    offset = random.uniform(-5, 5) * gain * output.std()
    samples = spoiled(output, gain, offset, snr=30, loss=0.1, burst=10, seed=seed).samples
    rough = {key: value * random.choice([0.8, 1.2]) for key, value in system.parameters.items()}
    fitted = fit(samples, name, dt=step * time_unit, parameters=rough)
    true = {**system.parameters, "time_unit": time_unit}
    found = {**fitted.parameters, "time_unit": fitted.time_unit}
    sure = [key for key in true if true[key] and not any(key in g for g in fitted.ambiguous)]
    return fitted, max((abs(found[key] / true[key] - 1) for key in sure), default=np.nan)


def main(seeds, names):
    print("| system | fits | worst value | gap error | linear | ambiguous | CPU |")
    print("|---|---|---|---|---|---|---|")
    for name in names:
        good, began = [], time.process_time()
        for seed in range(seeds):
            try:
                fitted, off = attempt(name, seed)
            except RunError:
                continue
            good += [(fitted, off)] if fitted.verdict == "fits" else []
        cells = ["", "", "", ""]
        if good:
            groups = {" with ".join(group) for fitted, _ in good for group in fitted.ambiguous}
            cells = [
                f"{np.fmax.reduce([off for _, off in good]):.1%}".replace("nan%", ""),
                f"{np.median([fitted.model.gap_error for fitted, _ in good]):.3f}",
                f"{np.median([fitted.linear.gap_error for fitted, _ in good]):.2f}",
                "; ".join(sorted(groups)),
            ]
        seconds = (time.process_time() - began) / seeds
        row = (name, f"{len(good)} of {seeds}", *cells, f"{seconds:.0f} s")
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3, sys.argv[2:] or catalogue_names())
