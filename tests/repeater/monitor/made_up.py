"""Telemetry with figures known in advance: a wave, and an estimate that closes in on it."""

import json

import numpy as np

from chaoslink.stream.protocol.frames import Block
from chaoslink.stream.protocol.telemetry import LockState, Trace
from repeater.monitor.analysis.core import Monitor
from repeater.monitor.storage.writer import RecordWriter

DT = 0.01
FINDINGS = {
    "diagnosis": "inverted; swap <script>[/red] | offset of 512; =subtract it",
    "findings": "inverted,offset",
}


def truth(start, end, run="r"):
    t = np.arange(start, end) * DT
    return Block(run, start, start * DT, DT, 3 + 7 * np.sin(t) * (1 + 0.3 * np.sin(0.137 * t)))


def trace(start, end, node="receiver", run="r", **columns):
    """Every seventh frame of ten is lost, and the lock comes at sample 500."""
    seq, true = np.arange(start, end), truth(start, end).y
    made = Trace(
        node, run, start, start * DT, DT,
        received=np.where(seq // 10 % 7 == 3, np.nan, true),
        estimate=true + np.cos(0.3 * seq) * (5 * np.exp(-seq / 200) + 1 / (100 + seq)),
        gamma=2 - 2 * np.exp(-seq / 300),
        gain=np.ones(end - start),
        state=np.where(seq >= 500, LockState.LOCKED, LockState.SEARCHING).astype(np.uint8),
    )  # fmt: skip
    return made._replace(**columns)


def counts(start, end):
    """The same from an inverting ADC behind a relay, by an estimator with error bars and no γ."""
    made, ones = trace(start, end), np.ones(end - start)
    return made._replace(
        received=512 - 12 * made.received, gain=-12 * ones, offset=512 * ones, gamma=np.nan * ones,
        sigma=4 * np.exp(-np.arange(start, end) / 200) + 0.01,
        source=np.where(np.isnan(made.received), 2, 1).astype(np.uint8),
    )  # fmt: skip


def status(node="receiver", **more):
    return {"node": node, "kind": "receiver", "t": 0.0, "run": "r", "stable": "0.24:4.58", **more}


def change(seq, **values):
    """What a node's status says once it has obeyed an order."""
    said = {"id": f"order-{seq}", "seq": seq, "t": seq * DT, "values": json.dumps(values)}
    return {f"change.{key}": value for key, value in said.items()}


def paper_error(true, estimate):
    """E over the last tenth, straight from its definition."""
    window = slice(len(true) * 9 // 10, None)
    return np.nanmean(np.abs(estimate - true)[window]) / np.nanstd(true)


def write(path, samples, nodes=("receiver",), start=0, run="r", block=50_000, **options):
    with RecordWriter(path, **options) as writer:
        monitor = Monitor(nodes, [writer])
        for first in range(start, start + samples, block):
            end = min(first + block, start + samples)
            monitor.truth(truth(first, end, run))
            for node in nodes:
                monitor.trace(trace(first, end, node, run))
                monitor.status(status(node, t=end * DT, run=run))
            writer.commit(monitor)
    return monitor


def write_counts(path, start, end):
    with RecordWriter(path) as writer:
        monitor = Monitor(sinks=[writer])
        monitor.truth(truth(start, end))
        monitor.trace(counts(start, end))
        monitor.status({"node": "receiver", "kind": "receiver", "t": end * DT, **FINDINGS})
        writer.commit(monitor)
