"""An extended Kalman filter that keeps one predictor synchronized with the samples that arrive.

Its state x is the predictor's window of knots, in a ring, with covariance P. A knot whose samples
all arrived is known exactly, and costs nothing more. The others stay uncertain, and samples after
a gap correct them, so the filter is soon right again under any pattern of loss.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from chaoslink.arrays import Floats, Integers
from chaoslink.dynamics.jit.loops import add_scaled, dot, routine
from chaoslink.dynamics.jit.records import Record, allocate
from receiver.estimators.learned.predictor import (
    AHEAD,
    LEAST_VARIANCE,
    MAX_ANALOGUE_LAGS,
    MAX_ANALOGUES,
    MAX_COMPONENTS,
    MAX_LAGS,
    TAPS,
    Predictor,
    interpolation,
)

SLOTS = MAX_LAGS + 1 + AHEAD
_MOST_VARIANCE = 2.0  # that of the difference of two unrelated samples; it bounds P in an outage
_UNKNOWN_VARIANCE = 1.0  # the signal's own: such a prediction says nothing
_ANALOGUE_VARIANCE = 0.1  # the least of a knot that is taken from an analogue
_RANGE_MARGIN = 0.05  # share of the signal's range by which a prediction may leave it


class FilterPlan(Record):
    """A Predictor as compiled code reads it."""

    stride: int
    lags: int
    ahead: int  # knots predicted beyond the present one
    slots: int  # in the ring
    components: int
    analogues: int
    bias: float
    Q: float  # the variance of what f misses
    R: float  # the variance of a sample about the curve through the knots
    weights: Annotated[Floats, (MAX_LAGS,)]
    projection: Annotated[Floats, (MAX_COMPONENTS, MAX_LAGS)]
    centres: Annotated[Floats, (MAX_COMPONENTS, MAX_ANALOGUES)]
    windows: Annotated[Floats, (MAX_ANALOGUE_LAGS, MAX_ANALOGUES)]
    heights: Annotated[Floats, (MAX_ANALOGUES,)]
    interpolation: Annotated[Floats, (TAPS, TAPS)]


class FilterState(Record):
    head: int  # the slot of the present knot
    phase: int  # samples of that knot that have passed
    estimate: float  # of the next sample
    variance: float  # of that estimate
    innovation: float  # of the last sample's update, in its own standard deviations; or NaN
    pending: int  # samples that arrived in a row, and are not yet used
    pending_y: float  # their sum
    pending_H: Annotated[Floats, (TAPS,)]  # the sum of their H
    H: Annotated[Floats, (TAPS,)]  # the next sample as a weighted sum of knots
    x: Annotated[Floats, (SLOTS,)]
    P: Annotated[Floats, (SLOTS, SLOTS)]
    unknown: Annotated[Integers, (SLOTS,)]  # 1 for a knot before the start, or deep in an outage
    # Room to work in.
    window: Annotated[Floats, (MAX_LAGS,)]
    F: Annotated[Floats, (MAX_LAGS,)]  # the gradient of f
    cross: Annotated[Floats, (SLOTS,)]  # P Fᵀ or P Hᵀ
    projected: Annotated[Floats, (MAX_COMPONENTS,)]
    per_analogue: Annotated[Floats, (MAX_ANALOGUES,)]


def plans_of(predictors: Sequence[Predictor]) -> Sequence[FilterPlan]:
    plans = allocate(FilterPlan, len(predictors))
    for plan, predictor in zip(plans, predictors, strict=True):
        stride, lags = predictor.recipe.stride, predictor.recipe.lags
        components, analogues = len(predictor.projection), len(predictor.heights)
        plan.stride, plan.lags, plan.ahead = stride, lags, AHEAD if stride > 1 else 0
        plan.slots, plan.components, plan.analogues = lags + 1 + plan.ahead, components, analogues
        plan.bias, plan.weights[:lags] = predictor.bias, predictor.weights
        plan.Q, plan.R = predictor.knot_variance, predictor.sample_variance
        plan.interpolation[:] = interpolation(stride) if stride > 1 else np.eye(TAPS)
        if analogues:
            plan.projection[:components, :lags] = predictor.projection
            plan.centres[:components, :analogues] = predictor.projection @ predictor.analogues
            plan.windows[:lags, :analogues] = predictor.analogues
            plan.heights[:analogues] = predictor.heights
    return plans


def new_filters(count: int) -> Sequence[FilterState]:
    """Filters that know nothing of the signal but its mean and its spread."""
    filters = allocate(FilterState, count)
    for state in filters:
        np.fill_diagonal(state.P, 1.0)
        state.unknown[:] = True
    return filters


@routine
def slot_of(plan: FilterPlan, state: FilterState, after: int) -> int:
    """Where the ring keeps the knot that comes this many after the present one."""
    slot = state.head + after
    return slot + plan.slots if slot < 0 else slot - plan.slots if slot >= plan.slots else slot


@routine
def _clipped(value: float, low: float, high: float) -> float:
    """Outside the signal's range f is unreliable, and could run away. NaN gives `low`."""
    margin = _RANGE_MARGIN * (high - low)
    return min(value, high + margin) if value > low - margin else low - margin


@routine
def _next_knot(plan: FilterPlan, state: FilterState) -> float:
    """f of the window. Its gradient is left in F."""
    lags, count, per_analogue = plan.lags, plan.analogues, state.per_analogue
    for i in range(lags):
        state.F[i] = plan.weights[i]
    for m in range(count):
        per_analogue[m] = 1.0  # it becomes 1 + distance², and then the kernel's slope
    for j in range(plan.components):
        projected = state.projected[j] = dot(plan.projection[j], state.window, lags)
        for m in range(count):
            per_analogue[m] += (plan.centres[j, m] - projected) * (plan.centres[j, m] - projected)
    kernel_sum = total_slope = 0.0
    for m in range(count):
        kernel = 1 / per_analogue[m]
        kernel_sum += plan.heights[m] * kernel
        per_analogue[m] = 2 * plan.heights[m] * kernel * kernel
        total_slope += per_analogue[m]
    for j in range(plan.components):
        slope = dot(per_analogue, plan.centres[j], count) - total_slope * state.projected[j]
        add_scaled(state.F, slope, plan.projection[j], lags)
    return plan.bias + dot(plan.weights, state.window, lags) + kernel_sum


@routine
def _predict_knot(
    plan: FilterPlan, state: FilterState, after: int, low: float, high: float
) -> None:
    """x gains the knot f(window), and P its row F P and its variance F P Fᵀ + Q."""
    x, P, F, PF = state.x, state.P, state.F, state.cross
    for i in range(plan.lags):
        state.window[i] = x[slot_of(plan, state, after - 1 - i)]
    knot = _next_knot(plan, state)
    for slot in range(plan.slots):
        PF[slot] = 0.0
    for i in range(plan.lags):
        slot = slot_of(plan, state, after - 1 - i)
        if P[slot, slot] > 0:
            add_scaled(PF, F[i], P[slot], plan.slots)
    variance = 0.0
    for i in range(plan.lags):
        variance += F[i] * PF[slot_of(plan, state, after - 1 - i)]
    if not 0 <= variance < np.inf:  # by rounding: let the knot start with no ties to the others
        for slot in range(plan.slots):
            PF[slot] = 0.0
        variance = 0.0
    variance += plan.Q
    shrink = min(1.0, np.sqrt(_MOST_VARIANCE / variance))
    new = slot_of(plan, state, after)
    for slot in range(plan.slots):
        P[new, slot] = P[slot, new] = shrink * PF[slot]
    previous = slot_of(plan, state, after - 1)
    state.unknown[new] = variance > _UNKNOWN_VARIANCE or state.unknown[previous]
    x[new], P[new, new] = _clipped(knot, low, high), shrink * shrink * variance


@routine
def _restart_from_analogue(plan: FilterPlan, state: FilterState) -> None:
    """Replace the window's unknown knots by those of the analogue that best matches the others.

    f holds only near windows that the signal once showed, so after an outage the filter would be
    slow to converge. The new knots' variance is larger if the match is poor, or rests on few knots.
    """
    known = 0
    for i in range(plan.lags):
        known += not state.unknown[slot_of(plan, state, -1 - i)]
    if known == plan.lags:
        return
    distance = state.per_analogue
    for m in range(plan.analogues):
        distance[m] = 0.0
    for i in range(plan.lags):
        slot = slot_of(plan, state, -1 - i)
        if not state.unknown[slot]:
            knot = state.x[slot]
            for m in range(plan.analogues):
                distance[m] += (plan.windows[i, m] - knot) * (plan.windows[i, m] - knot)
    best = 0
    for m in range(plan.analogues):
        if distance[m] < distance[best]:
            best = m
    for i in range(plan.lags):
        slot = slot_of(plan, state, -1 - i)
        if state.unknown[slot]:
            for other in range(plan.slots):
                state.P[slot, other] = state.P[other, slot] = 0.0
            state.x[slot] = plan.windows[i, best]
            state.P[slot, slot] = _ANALOGUE_VARIANCE + distance[best] / known + 1 / (known * known)


@routine
def predict(plan: FilterPlan, state: FilterState, low: float, high: float) -> None:
    """Set the next sample's estimate H x and its variance H P Hᵀ + R."""
    if state.phase == 0:
        if plan.analogues and not state.unknown[slot_of(plan, state, -1)]:
            _restart_from_analogue(plan, state)
        # The knots ahead are predicted anew each time, from a window that is better known by now.
        for after in range(plan.ahead + 1):
            _predict_knot(plan, state, after, low, high)
    phase = (state.phase + 0.5) / plan.stride - 0.5
    estimate = variance = 0.0
    for i in range(2 * plan.ahead + 1):
        H = 0.0
        for power in range(2 * plan.ahead, -1, -1):
            H = H * phase + plan.interpolation[i, power]
        slot = slot_of(plan, state, plan.ahead - i)
        state.H[i] = H
        estimate += H * state.x[slot]
        variance += H * H * state.P[slot, slot]
        for j in range(i):
            variance += 2 * H * state.H[j] * state.P[slot, slot_of(plan, state, plan.ahead - j)]
    state.estimate = _clipped(estimate, low, high)
    state.variance = plan.R + (variance if variance > LEAST_VARIANCE else LEAST_VARIANCE)


@routine
def _correct(plan: FilterPlan, state: FilterState, noise: float, low: float, high: float) -> None:
    """The Kalman update, with the mean of the pending samples as one measurement."""
    x, P, H, PH, count = state.x, state.P, state.pending_H, state.cross, state.pending
    y = state.pending_y / count
    innovation = y
    for slot in range(plan.slots):
        PH[slot] = 0.0
    for i in range(2 * plan.ahead + 1):
        slot = slot_of(plan, state, plan.ahead - i)
        innovation -= H[i] / count * x[slot]
        add_scaled(PH, H[i] / count, P[slot], plan.slots)
    HPH = 0.0
    for i in range(2 * plan.ahead + 1):
        HPH += H[i] / count * PH[slot_of(plan, state, plan.ahead - i)]
        H[i] = 0.0
    R = plan.R * (1 / count - 1 / plan.stride) + noise / count
    S = R + (HPH if HPH > LEAST_VARIANCE else LEAST_VARIANCE)
    for slot in range(plan.slots):
        if P[slot, slot] > 0:
            K = PH[slot] / S
            x[slot] = _clipped(x[slot] + K * innovation, low, high)
            add_scaled(P[slot], -K, PH, plan.slots)
    if R == 0:  # the knot is known: say so exactly, and later steps can skip its row
        x[state.head] = y
        for slot in range(plan.slots):
            P[state.head, slot] = P[slot, state.head] = 0.0
    state.unknown[state.head] = False
    state.innovation = innovation / np.sqrt(S)
    state.pending, state.pending_y = 0, 0.0


@routine
def update(
    plan: FilterPlan, state: FilterState, y: float, noise: float, low: float, high: float
) -> None:
    """Take the sample that `predict` estimated. `noise` is a variance that training never saw."""
    lost = np.isnan(y)
    if not lost:
        state.pending += 1
        state.pending_y += y
        add_scaled(state.pending_H, 1.0, state.H, 2 * plan.ahead + 1)
    state.phase += 1
    state.innovation = np.nan
    if state.pending and (lost or state.phase == plan.stride):
        _correct(plan, state, noise, low, high)
    if state.phase == plan.stride:
        state.head, state.phase = slot_of(plan, state, 1), 0
