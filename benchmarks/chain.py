"""Error along a chain of bad links: regenerating relays against plain forwarding.

Rössler, every hop with 30 dB SNR and 20% loss in bursts of 5 frames, ten seeds. The forwarded
signal gets straight lines across its gaps at the far end.
"""

import numpy as np

from repeater import load_scenario, simulate
from repeater.rig.simulation import Simulation

LINKS = {"snr": "30dB", "loss": "20%", "burst": 5, "duration": 2000}
SEEDS, MANY_SEEDS = range(10), range(150)


class FarEnd:
    """A sink of the monitor that keeps the true and the received signal."""

    def __init__(self):
        self.pieces = []

    def samples(self, stream, trace, true):
        self.pieces.append((true, trace.received))

    def status(self, *_):
        pass

    event = change = status


def regenerated_errors(seed, hops):
    """The error after each hop."""
    return [node["error"] for node in simulate(**LINKS, hops=hops, seed=seed).nodes]


def forwarded_error(seed, hops):
    run = Simulation(load_scenario(None, LINKS | {"hops": hops, "seed": seed, "forward": True}))
    run.monitor.sinks.append(far_end := FarEnd())
    run.run()
    true, received = np.concatenate(far_end.pieces, axis=1)
    came = np.flatnonzero(~np.isnan(received))
    joined = np.interp(np.arange(len(true)), came, received[came])
    return np.abs(joined - true)[-len(true) // 10 :].mean() / true.std()


def main():
    regenerated = np.array([regenerated_errors(seed, 10) for seed in SEEDS])
    print("hops  regenerating (median, worst)  forwarding (median)  ratio")
    for hops in (1, 2, 5, 10):
        ours = regenerated[:, hops - 1]
        plain = np.median([forwarded_error(seed, hops) for seed in SEEDS])
        ratio = plain / np.median(ours)
        print(f"{hops:4}  {np.median(ours):19.4f} {ours.max():8.4f}  {plain:19.3f}  {ratio:5.0f}")
    last = np.array([regenerated_errors(seed, 10)[-1] for seed in MANY_SEEDS])
    print(f"after ten hops, {(last > 0.1).sum()} of {len(last)} seeds have an error above 0.1")


if __name__ == "__main__":
    main()
