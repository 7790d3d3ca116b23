"""Both receivers under the faults of real links, on signals that SciPy's DOP853 integrated.

A run has 200,000 samples, with white noise at 40 dB SNR before the fault, and the receiver is told
nothing. Errors are over the second half. The columns give, over the seeds:

    wire, error   the median error of the received signal, and of the estimate
    worst         the greatest error of the estimate
    locked        the mean share of the second half
    in 2σ         the mean share of those samples that lie within 2 sigma of the truth
    σ/error       the median of their mean sigma over their mean error
    misled        the mean share of the whole run that is locked, and off by over 0.2 and 3 sigma
    diagnosis     the runs that end with the right findings and no others; then the commonest other
"""

import argparse
import warnings
from collections import Counter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from chaoslink.dynamics import cache
from chaoslink.dynamics.attractor import study
from chaoslink.dynamics.system import catalogue_names, load_system
from receiver.estimators.kalman.layout import hides_polarity
from repeater import Receiver
from tests.receiver import faults
from tests.reference import Model, signals

SAMPLES, SEEDS, STAGGER = 200_000, 30, 10_000
RECEIVERS = {"default": {}, "kalman": {"law": "kalman"}}
WRONG_PARAMETER = {"lorenz": "rho"}  # else the last in the file
HEADING = "| system | fault | receiver | wire | error | worst | locked | in 2σ | σ/error | misled |"


def stretches(system, seeds):
    """A stretch of one orbit for each seed. The orbit is kept on disk, being slow to integrate."""
    length = SAMPLES + (max(seeds, SEEDS) - 1) * STAGGER
    path = cache.folder() / f"reference_{cache.digest(Model(system).file, length)}.npy"
    if not path.exists():
        np.save(path, signals(system, 1, length, method="DOP853")[0])
    return sliding_window_view(np.load(path), SAMPLES)[::STAGGER][:seeds]


def cases(system):
    dt = Model(system).dt
    return faults.modelled(dt) | faults.unmodelled(study(load_system(system)).period / dt)


def run(system, case, y, seed, keywords):
    """The wire's error, the outcome, and the kinds of the findings at the end."""
    true = Model(system).file["parameters"]
    name = WRONG_PARAMETER.get(system, list(true)[-1])
    receiver = Receiver(
        system, seed=seed, parameters={name: true[name] * case.wrong_by}, **keywords
    )
    sent, received = case.signals(y, seed)
    outcome = faults.judge(receiver.track(received), sent)
    kinds = tuple(sorted(finding.kind for finding in receiver.findings))
    return faults.wire_error(received, sent), outcome, kinds


def row(system, case, seeds, keywords):
    runs = [run(system, case, y, seed, keywords) for seed, y in enumerate(stretches(system, seeds))]
    wires, outcomes, findings = zip(*runs, strict=True)
    error, locked, covered, caution, misled = np.transpose(outcomes)
    others = Counter(findings)
    diagnosis = [] if case.findings is None else [str(others.pop(tuple(sorted(case.findings)), 0))]
    diagnosis += [f"{n} × {' + '.join(kinds) or 'none'}" for kinds, n in others.most_common(1)]
    return [
        *(f"{value:.2g}" for value in (np.median(wires), np.median(error), error.max())),
        *(f"{share:.0%}" for share in (locked.mean(), np.nanmean(covered))),
        f"{np.nanmedian(caution):.1f}",
        f"{misled.mean():.2%}",
        "; ".join(diagnosis),
    ]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=SEEDS)
    parser.add_argument("--systems", nargs="+", choices=catalogue_names())
    parser.add_argument("--receivers", nargs="+", choices=RECEIVERS, default=list(RECEIVERS))
    parser.add_argument("--cases", nargs="+", choices=cases("rossler"), metavar="FAULT")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # a wrong model may be periodic, and a run may never lock
    print(HEADING, "diagnosis |\n" + "|---" * HEADING.count("|") + "|")
    for system in options.systems or ("rossler", "lorenz"):
        known = cases(system)
        for fault in options.cases or known:
            if fault == "inverted" and hides_polarity(load_system(system)):
                continue
            for name in options.receivers:
                cells = row(system, known[fault], options.seeds, RECEIVERS[name])
                print(f"| {system} | {fault} | {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
