"""A sender and a plain receiver in every lane.

The equations, the laws, the window's sums, the probe's score and the verdict on a lock are the live
receiver's own kernels. Only their order is written again here, turned inside out: the loop over
lanes is innermost and has no branches, which lets the compiler use vector instructions. That makes
a run twelve times as fast (benchmarks/lab_speed.py), and every lane rounds as a single run does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chaoslink.arrays import Floats, Vector
from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.modules import CompiledSystem
from chaoslink.dynamics.jit.vectors import flush, flush_all, multiply_add
from chaoslink.dynamics.stepping import step_state, step_tangent
from receiver.estimators.adaptive.equations import Tuning, respond
from receiver.estimators.adaptive.plan import AdaptivePlan
from receiver.laws import Law
from receiver.model.plan import Plan
from receiver.supervision import lock, probe, window
from receiver.supervision.lock import LockDetector
from repeater.lab.simd import Lanes, read, widely, write

VECTORS = ("x1", "x2", "xi", "probe")
NUMBERS = (
    "signal", "G", "gamma", "drive", "xi_drive",
    "total", "squares", "distance",  # Σ y and Σ y² about a middle value, and Σ |e|, for E
    "count", "y", "yy", "ee", "coherent", "smooth", "miss",  # as in the receiver's Window
    "available", "outage", "longest_outage",  # in samples; `outage` is the one that is going on
    "has_lock", "apart", "counted",  # 1 or 0; |e|; and their product
    "apart_sum", "worst",  # that product's Σ and max
)  # fmt: skip


class LaneSender(NamedTuple):
    """The sender's side of every lane."""

    p: Vector
    step: float
    substeps: int
    middle: float  # of the signal; an offset far above the swing would drown the squares


@kernel
def advance(
    system: CompiledSystem, law: Law, source: LaneSender, p: Vector, plans: Sequence[AdaptivePlan],
    detectors: Sequence[LockDetector], records: Lanes, start: int, stop: int, judged_from: int,
    errors: NDArray[np.float32],
) -> None:  # fmt: skip
    """Take a lane for each of `detectors` from sample `start` to sample `stop`.

    `errors` gets a row for each sample: |e| in the lanes that have lock, and 0 in the others.
    """
    plan, lanes, count = plans[0], records[0], len(detectors)
    tuning = Tuning(plan.interval, plan.decay, plan.beta, plan.alpha, 1.0, 1.0, 1.0, 1.0)
    k = start
    while k < stop:
        tick = k // plan.tick
        until = min(stop, (tick + 1) * plan.tick)
        for sample in range(k, until):
            _send(system, source, lanes, count)
            _respond(system, law, tuning, p, plan.reach, plan.smoothing, lanes, count)
            _compare(lanes, count, sample >= judged_from, errors, sample - start)
            _follow(system, law, p, plan.step, plan.substeps, lanes, count)
        _count_lock(lanes, count, until - k)
        k = until
        if k % plan.tick == 0:
            _run_probes(system, p, plan, tick, lanes, count)
            _judge(plan, detectors, lanes)


@kernel
def send_all(
    system: CompiledSystem,
    source: LaneSender,
    records: Lanes,
    count: int,
    outputs: Sequence[Floats],
) -> None:
    """Only the senders: fill one of `outputs` with the signal of each of `count` lanes."""
    lanes = records[0]
    for k in range(len(outputs[0])):
        for j in range(widely(count)):
            lanes.signal[j] = system.output(read(system.STATES, lanes.x1, j), source.p)
        _coast(system, source.p, source.step, source.substeps, lanes.x1, count)
        for j in range(len(outputs)):
            outputs[j][k] = lanes.signal[j]


@kernel
def _send(system: CompiledSystem, source: LaneSender, lanes: Lanes, count: int) -> None:
    for j in range(widely(count)):
        y = lanes.signal[j] = system.output(read(system.STATES, lanes.x1, j), source.p)
        swing = y - source.middle
        lanes.total[j] += swing
        lanes.squares[j] = multiply_add(swing, swing, lanes.squares[j])
    _coast(system, source.p, source.step, source.substeps, lanes.x1, count)


@kernel
def _coast(
    system: CompiledSystem, p: Vector, step: float, steps: int, states: Floats, count: int
) -> None:
    for _ in range(steps):
        for j in range(widely(count)):
            write(step_state(system, read(system.STATES, states, j), p, 0.0, step), states, j)


@kernel
def _compare(lanes: Lanes, count: int, judged: bool, errors: NDArray[np.float32], row: int) -> None:
    if judged:
        for j in range(widely(count)):
            lanes.distance[j] += lanes.apart[j]
    for j in range(widely(count)):
        errors[row, j] = lanes.counted[j]


@kernel
def _count_lock(lanes: Lanes, count: int, samples: int) -> None:
    for j in range(widely(count)):
        lanes.available[j] += samples * lanes.has_lock[j]
        had_lock = 1.0 if lanes.available[j] else 0.0
        outage = lanes.outage[j] = (lanes.outage[j] + samples) * (had_lock - lanes.has_lock[j])
        longest = lanes.longest_outage[j]
        lanes.longest_outage[j] = outage if outage > longest else longest


@kernel
def _respond(
    system: CompiledSystem, law: Law, tuning: Tuning, p: Vector, reach: float, smoothing: float,
    lanes: Lanes, count: int,
) -> None:  # fmt: skip
    for j in range(widely(count)):
        x, y = read(system.STATES, lanes.x2, j), lanes.signal[j]
        e, h_xi = y - system.output(x, p), system.slope(x, p, read(x, lanes.xi, j))
        lanes.drive[j], lanes.xi_drive[j], lanes.G[j], lanes.gamma[j] = respond(
            law, tuning, lanes.gamma[j], lanes.G[j], e, h_xi
        )
        apart = lanes.apart[j] = abs(e) if abs(e) < np.inf else np.inf  # which NaN becomes too
        counted = lanes.counted[j] = apart if lanes.has_lock[j] else 0.0
        lanes.apart_sum[j] += counted
        lanes.worst[j] = counted if counted > lanes.worst[j] else lanes.worst[j]
        # Without a branch, a sample beyond reach adds zeros.
        within = window.within_reach(reach, e)
        weight, y, e = 1.0 if within else 0.0, y if within else 0.0, e if within else 0.0
        lanes.count[j] += weight
        _set_sums(lanes, j, window.summed(_sums(lanes, j), smoothing if within else 0.0, y, e))


@kernel
def _sums(lanes: Lanes, j: int) -> window.Sums:
    return lanes.y[j], lanes.yy[j], lanes.ee[j], lanes.coherent[j], lanes.smooth[j]


@kernel
def _set_sums(lanes: Lanes, j: int, sums: window.Sums) -> None:
    lanes.y[j], lanes.yy[j], lanes.ee[j], lanes.coherent[j], lanes.smooth[j] = sums


@kernel
def _follow(
    system: CompiledSystem, law: Law, p: Vector, step: float, steps: int, lanes: Lanes, count: int
) -> None:
    for _ in range(steps):
        for j in range(widely(count)):
            x = read(system.STATES, lanes.x2, j)
            x_next = step_state(system, x, p, lanes.drive[j], step)
            write(x_next, lanes.x2, j)
            if law.FOLLOWS_GRADIENT:
                xi = read(x, lanes.xi, j)
                write(step_tangent(system, x, x_next, p, xi, lanes.xi_drive[j], step), lanes.xi, j)


@kernel
def _run_probes(
    system: CompiledSystem, p: Vector, plan: Plan, tick: int, lanes: Lanes, count: int
) -> None:
    """With no sample lost, the probes of all lanes are of one age."""
    reach, renew = plan.reach, tick % plan.probe_ticks == 0
    if tick:
        _coast(system, p, probe.step_length(plan), plan.probe_steps, lanes.probe, count)
    for j in range(widely(count)):
        x, free = read(system.STATES, lanes.x2, j), read(system.STATES, lanes.probe, j)
        miss = probe.squared_miss(reach, system.output(free, p), system.output(x, p))
        lanes.miss[j] = miss if tick else 0.0
        write(x if renew else free, lanes.probe, j)
        write(flush_all(read(x, lanes.xi, j)), lanes.xi, j)
        lanes.G[j], lanes.smooth[j] = flush(lanes.G[j]), flush(lanes.smooth[j])


@kernel
def _judge(plan: Plan, detectors: Sequence[LockDetector], lanes: Lanes) -> None:
    for j in range(len(detectors)):
        detector = detectors[j]
        lock.note_whole_tick(plan, detector, int(lanes.count[j]), _sums(lanes, j), lanes.miss[j])
        if lock.end_tick(plan, detector, 1.0):
            lock.next_window(detector)
            lanes.count[j] = 0.0
            lanes.has_lock[j] = 0.0 if detector.state == lock.SEARCHING else 1.0
            _set_sums(lanes, j, (0.0, 0.0, 0.0, 0.0, lanes.smooth[j]))
