"""How well gaps are filled live, and at what cost.

    python -m benchmarks.live_filling [--rounds N] [--only tables short made_up speed]

tables   seven tables under three kinds of loss, replayed row by row, beside `repeater.fill`
short    their first 500 and 1,500 rows, and the same with no fit at all
made_up  steps, noise, a random walk, a rain gauge and more
speed    the time and the memory that a filler of four channels takes

"To lines" is the mean error from the first row on, over that of straight lines through the readings
that had come by then; beyond the last reading they hold it. "To file" is that of the second half,
over what `repeater.fill` makes of the whole table. A round is a pattern of loss.
"""

import logging
import pickle
import time
import tracemalloc
from statistics import median

import numpy as np

from benchmarks.filling import CHANNELS, LOSSES, ROWS, table
from benchmarks.ratios import arguments, row
from receiver.filling.window import WindowFiller, compile_kernels
from receiver.filling.window_fitting import fit_window_filler
from repeater import fill
from tests.losses import in_bursts
from tests.receiver.filling.replay import MADE_UP, live_lines, moments, replayed

LOOKAHEADS = 0, 48


def loss_of(truth, loss, seed):
    (mean, apart), random = LOSSES[loss], np.random.default_rng(seed)
    patterns = [in_bursts(len(truth), mean, random) for _ in truth.T]
    return np.column_stack(patterns if apart else patterns[:1] * len(patterns))


def error(values, truth, cells):
    """In standard deviations."""
    return np.nanmean((np.abs(values - truth) / np.nanstd(truth, axis=0))[cells])


def figures(truth, lost, lookahead, **options):
    """The ratio to lines, the share within 2 sigma, and the error in the second half."""
    heard = np.where(lost, np.nan, truth)
    values, sigma = replayed(heard, lookahead, **options)
    scored = lost & ~np.isnan(truth + values)
    lines = error(live_lines(heard, lookahead), truth, scored)
    covered = np.mean((np.abs(values - truth) <= 2 * sigma)[scored])
    return error(values, truth, scored) / lines, covered, error(values, truth, later(lost))


def later(lost):
    return lost & (np.arange(len(lost)) >= len(lost) // 2)[:, None]


def tables(rounds):
    row("table", "loss", "to lines, 0", "to lines, 48", "to file, 48", "in 2σ, 0", "in 2σ, 48", "s")
    for name in CHANNELS:
        truth = table(name)[:ROWS]
        for loss in LOSSES:
            found = []
            for lost in (loss_of(truth, loss, seed) for seed in range(rounds)):
                at_once, began = figures(truth, lost, 0), time.perf_counter()
                waiting, took = figures(truth, lost, 48), time.perf_counter() - began
                file = error(fill(np.where(lost, np.nan, truth)).values, truth, later(lost))
                ratios = at_once[0], waiting[0], waiting[2] / file
                found.append((*ratios, at_once[1], waiting[1], took))
            row(name, loss, *np.mean(found, axis=0))


def report_worst(name, truth, rounds, **options):
    """Of the three kinds of loss and both lookaheads."""
    found = [
        np.mean([figures(truth, loss_of(truth, loss, s), n, **options) for s in range(rounds)], 0)
        for loss in LOSSES
        for n in LOOKAHEADS
    ]
    ratios, covered, _ = np.transpose(found)
    row(name, str(len(truth)), ratios.min(), ratios.max(), covered.min())


def short(rounds):
    row("table", "rows", "to lines, best", "worst", "in 2σ, worst")
    for name in CHANNELS:
        for rows in (500, 1500):
            report_worst(name, table(name)[:rows], rounds, may_learn=False)
        report_worst(f"{name}, untrained", table(name)[:1500], rounds, may_fit=False)


def made_up(rounds):
    row("signal", "rows", "to lines, best", "worst", "in 2σ, worst")
    for name, make in MADE_UP.items():
        random = np.random.default_rng(0)
        report_worst(name, np.column_stack([make(1500, random) for _ in range(3)]), rounds)


def seconds(function, *given):
    began = time.perf_counter()
    function(*given)
    return time.perf_counter() - began


def speed(rounds):
    compile_kernels()
    row("table", "lookahead", "fit of 200, s", "of 4,096", "fill, ms", "untrained", "longest", "kB")
    for name in ("transformer.csv", "buoy.txt", "eeg.csv"):
        truth = table(name)[:ROWS, :4]
        heard = np.where(loss_of(truth, "rows, 2", 0), np.nan, truth)
        outage = np.insert(heard[:1000], [900] * 4096, np.nan, axis=0)
        for lookahead in LOOKAHEADS:
            fits = [
                min(seconds(fit_window_filler, part, lookahead, False) for _ in range(rounds + 1))
                for part in (heard[:200], heard[:4096])
            ]
            filler = fit_window_filler(heard[:4096], lookahead, False)
            gaps = [(heard[:end], *due) for *due, end in moments(heard, lookahead)][-500:]
            fills = [
                1000 * median(seconds(each.fill, *gap) for gap in gaps)
                for each in (filler, WindowFiller.untrained(4))
            ]
            longest = 1000 * seconds(filler.fill, outage, 900, 4997)
            row(name, str(lookahead), *fits, *fills, longest, held_by(filler) / 1000)


def held_by(filler):
    """Bytes."""
    pickled = pickle.dumps(filler)
    tracemalloc.start()
    copy = pickle.loads(pickled)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del copy
    return held


PARTS = {part.__name__: part for part in (tables, short, made_up, speed)}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    options = arguments(__doc__, list(PARTS), rounds=1)
    for part in options.only:
        PARTS[part](options.rounds)
