"""The burst test, and the plain ways of filling gaps that it compares. It owes the product nothing.

About 30% of the samples are lost in bursts of half an oscillation, and the figure is the error
inside them. The benchmark uses it too.
"""

from typing import NamedTuple

import numpy as np

from tests.needs import SHARED_DATA

MOST_SAMPLES = 24_000


class Measured(NamedTuple):
    file: str
    period: int  # samples; for cutting the gaps, and never told to the product

    def samples(self, folder=SHARED_DATA):
        scope = {"delimiter": ",", "skiprows": 12, "usecols": 2} if "csv" in self.file else {}
        return np.loadtxt(folder / self.file, **scope)[:MOST_SAMPLES]


CHAOTIC = {
    "circuit, 100k": Measured("recordings/jerk-100k.csv", 135),
    "circuit, 80k": Measured("recordings/jerk-80k.csv", 135),
    "laser": Measured("recordings/laser-santa-fe.txt", 7),
    "Shinriki circuit": Measured("sensors/shinriki-circuit.txt", 65),
    "electrochemical": Measured("sensors/electrochemical.txt", 18),
}
RECORDINGS = CHAOTIC | {
    "double pendulum": Measured("sensors/double-pendulum.txt", 78),
    "tide": Measured("sensors/tide.txt", 12),
    "ECG": Measured("sensors/ecg.txt", 125),
    "pulse": Measured("sensors/pulse.txt", 61),
    "bearing": Measured("sensors/bearing.txt", 41),
}


def with_bursts(y, period, seed, start=0):
    """From `start` on: bursts of mean T/2 and at most 2T, after pauses of mean 7T/6."""
    random, heard, k = np.random.default_rng(seed), np.array(y), start
    while k < len(y):
        k += random.geometric(6 / (7 * period))
        length = min(random.geometric(2 / period), 2 * period)
        heard[k : k + length] = np.nan
        k += length
    return heard


def scored(heard):
    """The lost samples of the second half."""
    return np.isnan(heard) & (np.arange(len(heard)) >= len(heard) // 2)


def gap_error(estimate, y, heard):
    return np.abs(estimate - y)[scored(heard)].mean() / y.std()


def covered(tracked, y, heard):
    """The share of the gaps' samples within 2 sigma, and the mean sigma over the mean error."""
    miss, sigma = np.abs(tracked.estimate - y)[scored(heard)], tracked.sigma[scored(heard)]
    return np.mean(miss <= 2 * sigma), sigma.mean() / miss.mean()


def by_last_value(heard):
    places = np.where(np.isnan(heard), 0, np.arange(len(heard)))
    return heard[np.maximum.accumulate(places)]


def by_linear_prediction(y, heard, period):
    """The Gaussian conditional mean given the last max(100, 4T) samples, from the first half."""
    known, order = y[: len(y) // 2], max(100, 4 * period)
    mean, lost, estimate = known.mean(), np.isnan(heard), heard.copy()
    spectrum = np.abs(np.fft.rfft(known - mean, 2 * len(y))) ** 2
    covariance = np.fft.irfft(spectrum) / len(known)
    for start, stop in np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2):
        if stop > len(known):
            past = np.arange(max(0, start - order), start)
            past = past[~lost[past]]
            among = covariance[abs(past[:, None] - past)] + 1e-6 * covariance[0] * np.eye(len(past))
            weights = np.linalg.solve(among, heard[past] - mean)
            estimate[start:stop] = (
                mean + covariance[np.arange(start, stop)[:, None] - past] @ weights
            )
    return estimate
