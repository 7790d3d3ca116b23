"""Plays a table to a WindowFiller row by row, as a live source would."""

import numpy as np

from receiver.filling.window import HISTORY, WindowFiller, next_fit
from receiver.filling.window_fitting import fit_window_filler

MADE_UP = {
    "steps": lambda n, rng: (rng.normal(size=n) * (rng.random(n) < 0.02)).cumsum(),
    "noise": lambda n, rng: rng.normal(size=n),
    "random walk": lambda n, rng: rng.normal(size=n).cumsum(),
    "rain gauge": lambda n, rng: rng.exponential(size=n) * (rng.random(n) < 0.05),
    "counter": lambda n, rng: rng.poisson(3, n).cumsum().astype(float),
    "noisy sine": lambda n, rng: np.sin(np.arange(n) / 4) + rng.normal(0, 0.1, n),
    "noise that moves": lambda n, rng: rng.normal(size=n) + 5.0 * (np.arange(n) // 400) ** 3,
}


def moments(heard, lookahead):
    """For each run of rows that has a lost cell: its start, its stop, and the rows come by then."""
    lost = np.isnan(heard)
    stops = np.unique(np.append(np.flatnonzero(~lost.all(axis=1)) + 1, len(heard))).tolist()
    for i, (start, stop) in enumerate(zip([0, *stops], stops, strict=False)):
        if lost[start:stop].any():
            yield start, stop, stops[min(i + lookahead, len(stops) - 1)]


def replayed(heard, lookahead, may_learn=True, may_fit=True):
    """The values and their sigma. Each fit is ready as soon as it is due."""
    values, sigma = heard.copy(), 0 * heard
    filler, due = WindowFiller.untrained(heard.shape[1]), next_fit(0)
    for start, stop, end in moments(heard, lookahead):
        if may_fit and end >= due:
            filler = fit_window_filler(heard[:end][-HISTORY:], lookahead, may_learn, filler)
            due = next_fit(end)
        first = max(start - filler.context, 0)
        filled = filler.fill(heard[first:end], start - first, stop - first)
        values[start:stop], sigma[start:stop] = filled.values, filled.sigma
    return values, sigma


def live_lines(heard, lookahead):
    """Straight lines through the readings that have come. They hold the last one."""
    lines = heard.copy()
    for channel, filled in zip(heard.T, lines.T, strict=True):
        known = np.flatnonzero(~np.isnan(channel))
        for start, stop, end in moments(heard, lookahead):
            if len(come := known[: known.searchsorted(end)]):
                filled[start:stop] = np.interp(np.arange(start, stop), come, channel[come])
    return lines
