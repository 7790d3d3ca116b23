"""`repeater fill` from file to file, beside pandas and statsmodels' Kalman smoother.

    python -m benchmarks.fill_speed [--only transformer million chaos]

transformer  the 17,420 rows and seven channels of that table
million      a million made-up rows of six channels: drifts that they share, a cycle, and noise
chaos        a million rows of six Rössler signals, on which all six get learned predictors

30% of the rows are missing, in bursts of 12. Each program runs once, in a process of its own.
pandas draws straight lines. statsmodels fits each channel as a random walk with an autoregression
of order 2 and a cycle, whose period it is told, on the first 5,000 rows.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.ratios import arguments, row
from tests.losses import in_bursts
from tests.needs import SHARED_DATA

ROWS, PERIOD, FITTED_ROWS = 1_000_000, 24, 5000


def hourly(values):
    times = pd.date_range("1970-01-01", periods=len(values), freq="h", name="date")
    return pd.DataFrame(values.round(4), times, list("abcdef"))


def transformer():
    return pd.read_csv(SHARED_DATA / "tables/transformer.csv", index_col=0, parse_dates=True)


def million():
    random = np.random.default_rng(0)
    drifts = lfilter([0.1], [1, -0.995], random.standard_normal((ROWS, 3)), axis=0)
    cycles = np.sin(2 * np.pi * np.arange(ROWS)[:, None] / PERIOD + np.arange(6))
    return hourly(drifts @ random.normal(size=(3, 6)) + cycles + random.normal(0, 0.1, (ROWS, 6)))


def chaos():
    """Six orbits at once, by the midpoint rule, with 24 samples an oscillation or so."""
    state, values = np.random.default_rng(0).uniform(0, 5, (3, 6 * 1000)), []

    def flow(x, y, z):
        return np.array([-y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)])

    # A thousand orbits for each channel, end to end, take far fewer steps than one long one.
    for step in range(25 * (400 + ROWS // 1000)):
        state = state + 0.01 * flow(*(state + 0.005 * flow(*state)))
        values += [state[0]] * (step % 25 == 0)
    return hourly(np.array(values[400:]).T.reshape(6, ROWS).T)


def with_kalman_smoother(channel):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    def model(y):
        cycle = [{"period": PERIOD, "harmonics": 3}]
        return UnobservedComponents(y, "random walk", autoregressive=2, freq_seasonal=cycle)

    y = channel.to_numpy()
    parameters, smoothed = model(y[:FITTED_ROWS]).fit(disp=False).params, []
    for part in np.array_split(y, -(-len(y) // 100_000)):  # it keeps 6 kB for each row
        found = model(part).smooth(parameters, cov_type="none").smoother_results
        smoothed.append(found.smoothed_forecasts[0])
    return channel.fillna(pd.Series(np.concatenate(smoothed), channel.index))


def baseline(name, source, out):
    warnings.simplefilter("ignore")
    table = pd.read_csv(source, index_col=0, parse_dates=True).asfreq("h")
    (table.interpolate() if name == "pandas" else table.apply(with_kalman_smoother)).to_csv(out)


def cost(*command):
    """Seconds of CPU, and megabytes at the peak."""
    child = subprocess.Popen([sys.executable, *map(str, command)], stdout=subprocess.DEVNULL)
    _, child.returncode, usage = os.wait4(child.pid, 0)
    assert child.returncode == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def compare(name, truth, source, out):
    lost = in_bursts(len(truth), 12, np.random.default_rng(0))
    truth[~lost].to_csv(source)
    theirs = "import sys; from benchmarks.fill_speed import baseline; baseline(*sys.argv[1:])"
    programs = {
        "repeater fill": ("-m", "repeater", "fill", source, "--out", out),
        **{each: ("-c", theirs, each, source, out) for each in ("pandas", "statsmodels")},
    }
    for program, command in programs.items():
        seconds, megabytes = cost(*command)
        filled = pd.read_csv(out, index_col=0, parse_dates=True).reindex_like(truth)
        error = ((filled - truth).abs() / truth.std())[lost].to_numpy().mean()
        row(name, program, error, seconds, f"{megabytes:.0f}")


if __name__ == "__main__":
    cases = {case.__name__: case for case in (transformer, million, chaos)}
    row("table", "program", "error", "CPU, s", "memory, MB")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments(__doc__, list(cases), rounds=1).only:
            compare(name, cases[name](), Path(scratch, "in.csv"), Path(scratch, "out.csv"))
