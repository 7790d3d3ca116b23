"""Summaries of consecutive samples. Sums, minima and maxima merge without loss, so spikes last."""

from collections.abc import Sequence
from math import nan

import numpy as np

from chaoslink.arrays import Floats, Integers
from chaoslink.stream.protocol.telemetry import LockState, Trace
from repeater.monitor.analysis.measures import distance, error_bar, residual

Columns = dict[str, Floats]
PairedTrace = tuple[Trace, Floats | None]
"""A trace and its truth."""

MERGES = {
    "samples": "sum", "lost": "sum", "locked": "sum", "holdover": "sum", "compared": "sum",
    "error_sum": "sum", "error_max": "max", "residual_sum": "sum", "residual_max": "max",
    "true_min": "min", "true_max": "max", "received_min": "min", "received_max": "max",
    "estimate_min": "min", "estimate_max": "max",
    "gamma_sum": "sum", "gamma_min": "min", "gamma_max": "max", "gain_sum": "sum",
    "with_sigma": "sum", "sigma_sum": "sum", "offset_sum": "sum", "wire_error_sum": "sum",
}  # fmt: skip
"""Each column of a bin, and how two bins combine it."""
_UFUNCS: dict[str, np.ufunc] = {"sum": np.add, "min": np.fmin, "max": np.fmax}


def follows(earlier: Trace, later: Trace) -> bool:
    return earlier.seq + len(earlier.estimate) == later.seq


def part(piece: PairedTrace, start: int, end: int | None = None) -> PairedTrace:
    trace, true = piece
    return trace.part(start, end), None if true is None else true[start:end]


def joined(pieces: Sequence[PairedTrace]) -> PairedTrace:
    """Consecutive pieces as one."""
    if len(pieces) == 1:
        return pieces[0]
    whole = Trace.joined([trace for trace, _ in pieces])
    if all(true is None for _, true in pieces):
        return whole, None
    return whole, np.concatenate([_or_nan(true, trace) for trace, true in pieces])


def bin_starts(seq: int, count: int, width: int) -> Integers:
    """Where bins begin among `count` samples, if they are cut at every multiple of `width`."""
    starts = np.arange(-(seq % width), count, width)
    starts[0] = 0
    return starts


def cut(trace: Trace, true: Floats | None, starts: Integers, wire: Floats | None = None) -> Columns:
    """`wire` has the errors of a plain wire."""
    true = _or_nan(true, trace)
    error = distance(true, trace.estimate)
    seen = residual(trace.received, trace.estimate, trace.gain, trace.offset)
    compared, lost = ~np.isnan(error), np.isnan(seen)
    with_sigma = np.isfinite(sigma := trace.sigma)
    per_sample = {
        "samples": np.ones(len(true), np.bool_),
        "lost": lost,
        "locked": trace.state == LockState.LOCKED.value,
        "holdover": trace.state == LockState.HOLDOVER.value,
        "compared": compared,
        "error_sum": np.where(compared, error, 0.0),
        "error_max": error,
        "residual_sum": np.where(lost, 0.0, seen),
        "residual_max": seen,
        "with_sigma": with_sigma,
        "sigma_sum": np.where(with_sigma, sigma, 0.0),
        "wire_error_sum": true * nan if wire is None else np.where(np.isnan(wire), 0.0, wire),
    }
    signals = {"true": true, **trace.columns()}
    per_sample |= {n: signals[n.rpartition("_")[0]] for n in MERGES if n not in per_sample}
    return merge(per_sample, starts)


def concatenate(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def merge(bins: Columns, starts: Integers) -> Columns:
    """Wider bins, each from one index in `starts` to the next."""
    with np.errstate(over="ignore", invalid="ignore"):
        return {
            name: _UFUNCS[how].reduceat(bins[name], starts, dtype=np.float64)
            for name, how in MERGES.items()
        }


def curves(bins: Columns, true_std: float, received_std: float) -> Columns:
    """The bins with means and shares added, and with errors on the paper's scale."""
    samples = bins["samples"]
    with np.errstate(all="ignore"):
        sigma, gain = bins["sigma_sum"] / bins["with_sigma"], bins["gain_sum"] / samples
        return bins | {
            "error": bins["error_sum"] / bins["compared"] / true_std,
            "error_max": bins["error_max"] / true_std,
            "wire_error": bins["wire_error_sum"] / bins["compared"] / true_std,
            "residual": bins["residual_sum"] / (samples - bins["lost"]) / received_std,
            "residual_max": bins["residual_max"] / received_std,
            "gamma": bins["gamma_sum"] / samples,
            "gain": gain,
            "offset": bins["offset_sum"] / samples,
            "sigma": sigma,
            "error_bar": error_bar(sigma, gain, true_std, received_std),
            "loss": bins["lost"] / samples,
        }


def _or_nan(true: Floats | None, trace: Trace) -> Floats:
    return np.full(len(trace.estimate), nan) if true is None else true
