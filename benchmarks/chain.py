"""Error along a chain of bad links: regenerating relays against plain forwarding.

ten      Rössler, every hop with 30 dB SNR and 20% loss in bursts of 5 frames
twenty   the same with 25 dB SNR and 10% loss, and a fifth as many seeds

A round is a seed. The forwarded signal gets straight lines across its gaps at the far end.
"""

import numpy as np

from benchmarks.ratios import arguments
from repeater import load_scenario, simulate
from repeater.rig.simulation import Simulation

CHAINS = {
    "ten": ({"snr": "30dB", "loss": "20%", "burst": 5}, (1, 2, 5, 10), 1),
    "twenty": ({"snr": "25dB", "loss": "10%"}, (1, 5, 10, 15, 20), 5),
}  # the link, the hops to report, and by how much fewer seeds are run
DURATION, FORWARDED_SEEDS, FAILED = 2000, 10, 0.1


class FarEnd:
    """A sink of the monitor that keeps the true and the received signal."""

    def __init__(self):
        self.pieces = []

    def samples(self, stream, trace, true):
        self.pieces.append((true, trace.received))

    def status(self, *_):
        pass

    event = change = status


def forwarded_error(link, hops, seed):
    settings = link | {"duration": DURATION, "hops": hops, "seed": seed, "forward": True}
    run = Simulation(load_scenario(None, settings))
    run.monitor.sinks.append(far_end := FarEnd())
    run.run()
    true, received = np.concatenate(far_end.pieces, axis=1)
    came = np.flatnonzero(~np.isnan(received))
    joined = np.interp(np.arange(len(true)), came, received[came])
    return np.abs(joined - true)[-len(true) // 10 :].mean() / true.std()


def table(link, shown, seeds):
    print(f"| median error after hops | {' | '.join(map(str, shown))} | worst | over {FAILED} |")
    for law in ("saturated", "kalman"):
        runs = [
            simulate(**link, duration=DURATION, hops=shown[-1], law=law, seed=seed).nodes
            for seed in range(seeds)
        ]
        errors = np.array([[nodes[hops - 1]["error"] for hops in shown] for nodes in runs])
        medians, last = " | ".join(f"{e:.2g}" for e in np.median(errors, axis=0)), errors[:, -1]
        failed = f"{(last > FAILED).sum()} of {seeds}"
        print(f"| {law} | {medians} | {last.max():.2g} | {failed} |", flush=True)
    plain = [[forwarded_error(link, h, seed) for h in shown] for seed in range(FORWARDED_SEEDS)]
    print(f"| forwarding | {' | '.join(f'{e:.2g}' for e in np.median(plain, axis=0))} | | |")


if __name__ == "__main__":
    options = arguments(__doc__, list(CHAINS), rounds=100)
    for name in options.only:
        link, shown, thinning = CHAINS[name]
        table(link, shown, max(options.rounds // thinning, 1))
