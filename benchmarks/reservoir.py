"""reservoirpy's echo state network in the burst test, tuned as a careful user would tune it.

Unlike `learn`, it is told the period. Its 300 leaky units are driven by the signal, and by their
own prediction in a gap.
"""

from itertools import product

import numpy as np
from reservoirpy.mat_gen import uniform
from reservoirpy.nodes import Reservoir, Ridge

from tests.receiver.learned.bursts import with_bursts

UNITS, LINKS = 300, 4
RADII, INPUT_SCALES, LEAKS = (0.6, 1.0), (0.5, 1.5), (4, 12)  # a leak is per oscillation
RIDGES = 1e-10, 1e-8, 1e-6, 1e-4  # per sample


class EchoStateNetwork:
    def __init__(self, samples, period):
        """Chooses among 32 networks by gaps in the last quarter, then fits that one to all."""
        self.mean, self.deviation = samples.mean(), samples.std()
        y = (samples - self.mean) / self.deviation
        self.range, split = (y.min(), y.max()), len(y) * 3 // 4
        heard, trials = with_bursts(y[split:], period, seed=100), []
        for radius, scale, leak in product(RADII, INPUT_SCALES, LEAKS):
            reservoir = Reservoir(
                UNITS, min(1.0, leak / period), radius, scale, 1.0, LINKS / UNITS,
                Win=uniform, bias=uniform, seed=0,
            )  # fmt: skip
            states = reservoir.run(y[:, None])
            for ridge in RIDGES:
                readout = _readout(states[:split], y[:split], ridge, period)
                estimate = self._follow(reservoir, readout, states[split - 1], heard)
                error = np.abs(estimate - y[split:])[np.isnan(heard)].mean()
                trials.append((error, reservoir, states, ridge))
        _, self.reservoir, states, ridge = min(trials, key=lambda trial: trial[0])
        self.readout, self.last_state = _readout(states, y, ridge, period), states[-1]

    def feed(self, heard):
        """The estimates of samples that follow those that it learned from."""
        y = (heard - self.mean) / self.deviation
        estimate = self._follow(self.reservoir, self.readout, self.last_state, y)
        return self.mean + self.deviation * estimate

    def _follow(self, reservoir, readout, state, heard):
        reservoir.state, estimate = {"out": state}, np.empty(len(heard))
        low, high = self.range
        for k, y in enumerate(heard):
            estimate[k] = min(max(readout.step(state)[0], low), high)
            state = reservoir.step(np.array([estimate[k] if np.isnan(y) else y]))
        return estimate


def _readout(states, y, ridge, period):
    return Ridge(ridge * len(y)).fit(states[:-1], y[1:, None], warmup=2 * period)
