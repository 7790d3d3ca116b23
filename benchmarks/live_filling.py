"""How well gaps are filled live, and at what cost.

    python -m benchmarks.live_filling [--rounds N] [--only tables short made_up speed]

tables   seven tables under three kinds of loss, piped into the command, and as a file
short    their first 500 and 1,500 rows, and the same with no fit at all
made_up  steps, noise, a random walk, a rain gauge and more
speed    the time and the memory that a filler of four channels takes

"To lines" is the mean error from the first row on, over that of straight lines through the readings
that had come by then; beyond the last reading they hold it. "To file" is that of the second half,
with a lookahead of 48, over that of the file. A round is a pattern of loss.
"""

import io
import logging
import os
import pickle
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.filling import LOSSES, ROWS
from benchmarks.ratios import arguments, row
from receiver.filling.window import WindowFiller, compile_kernels
from receiver.filling.window_fitting import fit_window_filler
from tests.live_fill import START
from tests.losses import TABLE_CHANNELS, in_bursts, measured_table
from tests.receiver.filling.replay import MADE_UP, live_lines, moments, replayed

LOOKAHEADS = 0, 48


def loss_of(truth, loss, seed):
    (mean, apart), random = LOSSES[loss], np.random.default_rng(seed)
    patterns = [in_bursts(len(truth), mean, random) for _ in truth.T]
    return np.column_stack(patterns if apart else patterns[:1] * len(patterns))


def error(values, truth, cells):
    """In standard deviations."""
    return np.nanmean((np.abs(values - truth) / np.nanstd(truth, axis=0))[cells])


def compared(truth, lost, lookahead, values, sigma):
    """The ratio to lines, and the share within 2 sigma."""
    scored = lost & ~np.isnan(truth + values)
    lines = error(live_lines(np.where(lost, np.nan, truth), lookahead), truth, scored)
    covered = np.mean((np.abs(values - truth) <= 2 * sigma)[scored])
    return error(values, truth, scored) / lines, covered


def figures(truth, lost, lookahead, **options):
    fills = replayed(np.where(lost, np.nan, truth), lookahead, **options)
    return compared(truth, lost, lookahead, *fills)


def by_command(heard, source, *flags):
    """The values and their sigma. The table has a time, and lacks the rows that are wholly lost."""
    names = [f"c{i}" for i in range(heard.shape[1])]
    table = pd.DataFrame(heard, pd.Index(START + 60 * np.arange(len(heard)), name="time"), names)
    text = table.dropna(how="all").to_csv()
    command = [sys.executable, "-m", "repeater", "fill", source, *map(str, flags)]
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=True)
    filled = pd.read_csv(io.StringIO(done.stdout), index_col="time").reindex(table.index)
    return filled[names].to_numpy(), filled[[f"{name}_sigma" for name in names]].to_numpy()


def one_table(name, loss, seed):
    truth = measured_table(name)[:ROWS]
    lost = loss_of(truth, loss, seed)
    heard, later = (
        np.where(lost, np.nan, truth),
        lost & (np.arange(len(lost)) >= len(lost) // 2)[:, None],
    )
    at_once, began = by_command(heard, "-"), time.perf_counter()
    waiting, took = by_command(heard, "-", "--lookahead", 48), time.perf_counter() - began
    to_file = error(waiting[0], truth, later) / error(
        by_command(heard, "/dev/stdin")[0], truth, later
    )
    ratios, covered = zip(
        compared(truth, lost, 0, *at_once), compared(truth, lost, 48, *waiting), strict=True
    )
    return *ratios, to_file, *covered, np.mean(~np.isnan(at_once[0][lost])), took


def tables(rounds):
    row("table", "loss", "to lines, 0", "48", "to file", "in 2σ, 0", "48", "filled", "s")
    cases = list(product(TABLE_CHANNELS, LOSSES))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        runs = [[pool.submit(one_table, *case, seed) for seed in range(rounds)] for case in cases]
        for case, own in zip(cases, runs, strict=True):
            row(*case, *np.mean([run.result() for run in own], axis=0))


def report_worst(name, truth, rounds, **options):
    """Of the three kinds of loss and both lookaheads."""
    found = [
        np.mean([figures(truth, loss_of(truth, loss, s), n, **options) for s in range(rounds)], 0)
        for loss in LOSSES
        for n in LOOKAHEADS
    ]
    ratios, covered = np.transpose(found)
    row(name, str(len(truth)), ratios.min(), ratios.max(), covered.min())


def short(rounds):
    row("table", "rows", "to lines, best", "worst", "in 2σ, worst")
    for name in TABLE_CHANNELS:
        for rows in (500, 1500):
            report_worst(name, measured_table(name)[:rows], rounds, may_learn=False)
        report_worst(f"{name}, untrained", measured_table(name)[:1500], rounds, may_fit=False)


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
        truth = measured_table(name)[:ROWS, :4]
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
