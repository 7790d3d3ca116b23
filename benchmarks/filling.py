"""How well gaps are filled in measured data.

    python -m benchmarks.filling [--rounds N] [--only tables channels published relay]

tables     `repeater.fill` on seven tables under three kinds of loss, beside interpolation
channels   the same on eleven single channels, with loss in the second half only
published  the test of TSI-Bench
relay      a relay with `--system learn` on those channels, with loss from the first sample on

A round is a pattern of loss. docs/figures.md has the methods, and names the data's sources.
"""

import logging
from math import inf

import numpy as np
import pandas as pd

from benchmarks.ratios import arguments, row
from receiver.settings import ReceiverSettings
from repeater import fill, read_recording
from repeater.relay.core import Relay
from repeater.relay.settings import RelaySettings
from tests.losses import (
    INTERPOLATORS,
    TABLE_CHANNELS,
    in_bursts,
    interpolated_by,
    interpolation_error,
    measured_table,
)
from tests.needs import SHARED_DATA
from tests.receiver.learned.bursts import RECORDINGS
from tests.sample_frames import batches, frame

TABLES = SHARED_DATA / "tables"
ROWS = 8000
LOSSES = {"rows, 2": (2, False), "rows, 12": (12, False), "channels apart, 12": (12, True)}


def single_channels():
    """Each with its name and the samples in an oscillation."""
    for name, recording in RECORDINGS.items():
        if name != "circuit, 80k":
            yield name, np.ascontiguousarray(recording.samples()), recording.period
    for name in ("OT", "HUFL"):
        yield f"transformer, {name}", read_recording(TABLES / "transformer.csv", name).samples, 24


def figures(truth, lost):
    """Errors in standard deviations: ours, interpolation's; the share within 2 sigma; and sigma."""
    done, spread = fill(np.where(lost, np.nan, truth)), np.nanstd(truth, axis=0)
    scored = lost & ~np.isnan(truth)
    errors, sigma = (np.abs(done.values - truth) / spread)[scored], (done.sigma / spread)[scored]
    theirs = interpolation_error(truth / spread, lost)
    return errors.mean(), theirs, np.mean(errors <= 2 * sigma), sigma.mean()


def report_case(name, loss, rounds):
    ours, theirs, covered, sigma = np.mean(rounds, axis=0)
    row(name, loss, ours, theirs, theirs / ours, covered, sigma / ours)
    return theirs / ours


def tables(rounds):
    row("table", "loss", "error", "interpolation", "ratio", "in 2σ", "σ / error")
    ratios = []
    for name in TABLE_CHANNELS:
        truth = measured_table(name)[:ROWS]
        for loss, (mean, apart) in LOSSES.items():
            found = []
            for random in map(np.random.default_rng, range(rounds)):
                patterns = [in_bursts(len(truth), mean, random) for _ in truth.T]
                lost = np.column_stack(patterns if apart else patterns[:1] * len(patterns))
                found.append(figures(truth, lost))
            ratios.append(report_case(name, loss, found))
    row("geometric mean of the ratios", np.exp(np.log(ratios).mean()))


def channels(rounds):
    row("recording", "bursts of", "error", "interpolation", "ratio", "in 2σ", "σ / error")
    for name, y, period in single_channels():
        second_half = np.arange(len(y)) >= len(y) // 2
        for mean in (2, period / 2):
            randoms = map(np.random.default_rng, range(rounds))
            found = [figures(y, in_bursts(len(y), mean, each) & second_half) for each in randoms]
            report_case(name, f"{mean:g}", found)


def published(rounds):
    """Standardized on the training rows, and scored in 72 windows of 48 rows of the test's."""
    row("cells lost", "error", "straight lines", "in 2σ", "σ / error")
    whole = pd.read_csv(TABLES / "transformer.csv", index_col=0).to_numpy()
    truth = (whole - whole[:10_248].mean(axis=0)) / whole[:10_248].std(axis=0)
    is_tested = np.isin(np.arange(len(truth)), range(13_920, 13_920 + 72 * 48))[:, None]
    for share in (0.1, 0.5, 0.9):
        found = []
        for random in map(np.random.default_rng, range(rounds)):
            lost = random.random(truth.shape) < share
            heard, scored = np.where(lost, np.nan, truth), lost & is_tested
            done, lines = fill(heard), pd.DataFrame(heard).interpolate(limit_direction="both")
            errors, sigma = np.abs(done.values - truth)[scored], done.sigma[scored]
            line = np.abs(lines.to_numpy() - truth)[scored].mean()
            found.append((errors.mean(), line, np.mean(errors <= 2 * sigma), sigma.mean()))
        ours, line, covered, sigma = np.mean(found, axis=0)
        row(f"{share:.0%}", ours, line, covered, sigma / ours)


def relayed(y, lost):
    """What a relay publishes when each frame has one sample."""
    relay = Relay(ReceiverSettings(system="learn"), RelaySettings(mode="fill"))
    arrived = np.flatnonzero(~lost).tolist()
    for batch in batches([frame(seq, 1, signal=y, flat_out=True) for seq in arrived]):
        relay.push(batch)
    values, sigma = np.full((2, len(y)), np.nan)
    for batch in relay.pop(inf):
        values[batch.numbers()], sigma[batch.numbers()] = batch.y, batch.sigmas()
    return values, sigma


def relay(rounds):
    row("recording", "bursts of", "filled", "error", "line", "ratio", "in 2σ", "second half")
    for name, y, period in single_channels():
        for mean in (2, period / 2):
            found = []
            for random in map(np.random.default_rng, range(rounds)):
                lost = in_bursts(len(y), mean, random)
                values, sigma = relayed(y, lost)
                line = interpolated_by(INTERPOLATORS[0], np.where(lost, np.nan, y))
                filled, errors = lost & ~np.isnan(values), np.abs(values - y)
                later = filled & (np.arange(len(y)) >= len(y) // 2)
                found.append((
                    filled.sum() / lost.sum(), np.mean((errors <= 2 * sigma)[filled]),
                    errors[filled].mean(), np.abs(line - y)[filled].mean(), errors[later].mean(),
                ))  # fmt: skip
            share, covered, *errors = np.mean(found, axis=0)
            ours, line, later = np.divide(errors, y.std())
            row(name, f"{mean:g}", f"{share:.2%}", ours, line, ours / line, covered, later)


PARTS = {part.__name__: part for part in (tables, channels, published, relay)}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    options = arguments(__doc__, list(PARTS), rounds=5)
    for part in options.only:
        PARTS[part](options.rounds)
