"""An extended Kalman filter that keeps one predictor synchronized with the samples that arrive.

Its state x is the predictor's window of knots, in a ring, with covariance P. A knot whose samples
all arrived is known exactly, and costs nothing more. The others stay uncertain, and samples after
a gap correct them, so the filter is soon right again under any pattern of loss.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from chaoslink.arrays import Floats, Integers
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
from receiver.estimators.learned.vectors import add_scaled, dot, routine

SLOTS = MAX_LAGS + 1 + AHEAD
_MOST_VARIANCE = 2.0  # that of the difference of two unrelated samples
_VAGUE_VARIANCE = 1.0  # the signal's own: such a prediction says nothing
_RECALL_VARIANCE = 0.1  # of a knot taken from an analogue, beyond how badly that one matches
_RANGE_MARGIN = 0.05  # share of the signal's range by which a prediction may leave it


class Rule(Record):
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


class Filter(Record):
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
    vague: Annotated[Integers, (SLOTS,)]  # 1 for a knot from before the start, or deep in an outage
    # Room to work in.
    window: Annotated[Floats, (MAX_LAGS,)]
    F: Annotated[Floats, (MAX_LAGS,)]  # the gradient of f
    cross: Annotated[Floats, (SLOTS,)]  # P Fᵀ or P Hᵀ
    place: Annotated[Floats, (MAX_COMPONENTS,)]
    pull: Annotated[Floats, (MAX_ANALOGUES,)]


def rules_of(predictors: Sequence[Predictor]) -> Sequence[Rule]:
    rules = allocate(Rule, len(predictors))
    for rule, predictor in zip(rules, predictors, strict=True):
        stride, lags = predictor.recipe.stride, predictor.recipe.lags
        components, analogues = len(predictor.projection), len(predictor.heights)
        rule.stride, rule.lags, rule.ahead = stride, lags, AHEAD if stride > 1 else 0
        rule.slots, rule.components, rule.analogues = lags + 1 + rule.ahead, components, analogues
        rule.bias, rule.weights[:lags] = predictor.bias, predictor.weights
        rule.Q, rule.R = predictor.knot_variance, predictor.sample_variance
        rule.interpolation[:] = interpolation(stride) if stride > 1 else np.eye(TAPS)
        if analogues:
            rule.projection[:components, :lags] = predictor.projection
            rule.centres[:components, :analogues] = predictor.projection @ predictor.analogues
            rule.windows[:lags, :analogues] = predictor.analogues
            rule.heights[:analogues] = predictor.heights
    return rules


def new_filters(count: int) -> Sequence[Filter]:
    """Filters that know nothing of the signal but its mean and its spread."""
    filters = allocate(Filter, count)
    for state in filters:
        np.fill_diagonal(state.P, 1.0)
        state.vague[:] = True
    return filters


@routine
def slot_of(rule: Rule, state: Filter, after: int) -> int:
    """Where the ring keeps the knot that comes this many after the present one."""
    slot = state.head + after
    return slot + rule.slots if slot < 0 else slot - rule.slots if slot >= rule.slots else slot


@routine
def _within(value: float, low: float, high: float) -> float:
    """NaN gives `low`, so that nothing but finite values enters the state."""
    margin = _RANGE_MARGIN * (high - low)
    return min(value, high + margin) if value > low - margin else low - margin


@routine
def _next_knot(rule: Rule, state: Filter) -> float:
    """f of the window. Its gradient is left in F."""
    lags, count, pull = rule.lags, rule.analogues, state.pull
    for i in range(lags):
        state.F[i] = rule.weights[i]
    for m in range(count):
        pull[m] = 1.0
    for j in range(rule.components):
        place = state.place[j] = dot(rule.projection[j], state.window, lags)
        for m in range(count):
            pull[m] += (rule.centres[j, m] - place) * (rule.centres[j, m] - place)
    vote = total_pull = 0.0
    for m in range(count):
        nearness = 1 / pull[m]
        vote += rule.heights[m] * nearness
        pull[m] = 2 * rule.heights[m] * nearness * nearness
        total_pull += pull[m]
    for j in range(rule.components):
        slope = dot(pull, rule.centres[j], count) - total_pull * state.place[j]
        add_scaled(state.F, slope, rule.projection[j], lags)
    return rule.bias + dot(rule.weights, state.window, lags) + vote


@routine
def _predict_knot(rule: Rule, state: Filter, after: int, low: float, high: float) -> None:
    """x gains the knot f(window), and P its row F P and its variance F P Fᵀ + Q."""
    x, P, F, PF = state.x, state.P, state.F, state.cross
    for i in range(rule.lags):
        state.window[i] = x[slot_of(rule, state, after - 1 - i)]
    knot = _next_knot(rule, state)
    for slot in range(rule.slots):
        PF[slot] = 0.0
    for i in range(rule.lags):
        slot = slot_of(rule, state, after - 1 - i)
        if P[slot, slot] > 0:
            add_scaled(PF, F[i], P[slot], rule.slots)
    variance = 0.0
    for i in range(rule.lags):
        variance += F[i] * PF[slot_of(rule, state, after - 1 - i)]
    if not 0 <= variance < np.inf:  # by rounding: let the knot start with no ties to the others
        for slot in range(rule.slots):
            PF[slot] = 0.0
        variance = 0.0
    variance += rule.Q
    shrink = min(1.0, np.sqrt(_MOST_VARIANCE / variance))
    new = slot_of(rule, state, after)
    for slot in range(rule.slots):
        P[new, slot] = P[slot, new] = shrink * PF[slot]
    state.vague[new] = variance > _VAGUE_VARIANCE or state.vague[slot_of(rule, state, after - 1)]
    x[new], P[new, new] = _within(knot, low, high), shrink * shrink * variance


@routine
def _recall(rule: Rule, state: Filter) -> None:
    """Replace the window's vague knots by those of the analogue that best matches the others.

    f holds only near windows that the signal once showed, so the filter could not find its way
    from a window of guesses.
    """
    known = 0
    for i in range(rule.lags):
        known += not state.vague[slot_of(rule, state, -1 - i)]
    if known == rule.lags:
        return
    distance = state.pull
    for m in range(rule.analogues):
        distance[m] = 0.0
    for i in range(rule.lags):
        slot = slot_of(rule, state, -1 - i)
        if not state.vague[slot]:
            knot = state.x[slot]
            for m in range(rule.analogues):
                distance[m] += (rule.windows[i, m] - knot) * (rule.windows[i, m] - knot)
    best = 0
    for m in range(rule.analogues):
        if distance[m] < distance[best]:
            best = m
    for i in range(rule.lags):
        slot = slot_of(rule, state, -1 - i)
        if state.vague[slot]:
            for other in range(rule.slots):
                state.P[slot, other] = state.P[other, slot] = 0.0
            state.x[slot] = rule.windows[i, best]
            state.P[slot, slot] = _RECALL_VARIANCE + distance[best] / known + 1 / (known * known)


@routine
def predict(rule: Rule, state: Filter, low: float, high: float) -> None:
    """Set the next sample's estimate H x and its variance H P Hᵀ + R."""
    if state.phase == 0:
        if rule.analogues and not state.vague[slot_of(rule, state, -1)]:
            _recall(rule, state)
        # The knots ahead are predicted anew each time, from a window that is better known by now.
        for after in range(rule.ahead + 1):
            _predict_knot(rule, state, after, low, high)
    phase = (state.phase + 0.5) / rule.stride - 0.5
    estimate = variance = 0.0
    for i in range(2 * rule.ahead + 1):
        H = 0.0
        for power in range(2 * rule.ahead, -1, -1):
            H = H * phase + rule.interpolation[i, power]
        slot = slot_of(rule, state, rule.ahead - i)
        state.H[i] = H
        estimate += H * state.x[slot]
        variance += H * H * state.P[slot, slot]
        for j in range(i):
            variance += 2 * H * state.H[j] * state.P[slot, slot_of(rule, state, rule.ahead - j)]
    state.estimate = _within(estimate, low, high)
    state.variance = rule.R + (variance if variance > LEAST_VARIANCE else LEAST_VARIANCE)


@routine
def _correct(rule: Rule, state: Filter, noise: float, low: float, high: float) -> None:
    """The Kalman update, with the mean of the pending samples as one measurement."""
    x, P, H, PH, count = state.x, state.P, state.pending_H, state.cross, state.pending
    y = state.pending_y / count
    innovation = y
    for slot in range(rule.slots):
        PH[slot] = 0.0
    for i in range(2 * rule.ahead + 1):
        slot = slot_of(rule, state, rule.ahead - i)
        innovation -= H[i] / count * x[slot]
        add_scaled(PH, H[i] / count, P[slot], rule.slots)
    HPH = 0.0
    for i in range(2 * rule.ahead + 1):
        HPH += H[i] / count * PH[slot_of(rule, state, rule.ahead - i)]
        H[i] = 0.0
    R = rule.R * (1 / count - 1 / rule.stride) + noise / count
    S = R + (HPH if HPH > LEAST_VARIANCE else LEAST_VARIANCE)
    for slot in range(rule.slots):
        if P[slot, slot] > 0:
            K = PH[slot] / S
            x[slot] = _within(x[slot] + K * innovation, low, high)
            add_scaled(P[slot], -K, PH, rule.slots)
    if R == 0:  # the knot is known: say so exactly, and later steps can skip its row
        x[state.head] = y
        for slot in range(rule.slots):
            P[state.head, slot] = P[slot, state.head] = 0.0
    state.vague[state.head] = False
    state.innovation = innovation / np.sqrt(S)
    state.pending, state.pending_y = 0, 0.0


@routine
def update(rule: Rule, state: Filter, y: float, noise: float, low: float, high: float) -> None:
    """Take the sample that `predict` foresaw. `noise` is a variance that the rule never saw."""
    lost = np.isnan(y)
    if not lost:
        state.pending += 1
        state.pending_y += y
        add_scaled(state.pending_H, 1.0, state.H, 2 * rule.ahead + 1)
    state.phase += 1
    state.innovation = np.nan
    if state.pending and (lost or state.phase == rule.stride):
        _correct(rule, state, noise, low, high)
    if state.phase == rule.stride:
        state.head, state.phase = slot_of(rule, state, 1), 0
