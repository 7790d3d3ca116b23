"""Runs one predictor's filter over a stretch of samples. It is a fixed-lag smoother too."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.compilation import bind
from chaoslink.dynamics.jit.loops import routine
from chaoslink.dynamics.jit.notices import announced
from receiver.estimators.learned.filter import (
    FilterPlan,
    FilterState,
    new_filters,
    plans_of,
    predict,
    slot_of,
    update,
)
from receiver.estimators.learned.model import Scales
from receiver.estimators.learned.predictor import Predictor


class FilterOutput(NamedTuple):
    estimate: Floats  # per sample, made before it
    variance: Floats
    innovation: Floats  # NaN where there was no update
    knots: Floats  # each as it was known when it left the window, with the samples after it
    knot_variance: Floats


@announced("the training of learned models")
@routine
def _run(
    plans: Sequence[FilterPlan],
    filters: Sequence[FilterState],
    y: Floats,
    low: float,
    high: float,
    out: FilterOutput,
) -> None:
    plan, state = plans[0], filters[0]
    oldest = -plan.lags
    for k in range(len(y)):
        predict(plan, state, low, high)
        out.estimate[k], out.variance[k] = state.estimate, state.variance
        update(plan, state, y[k], 0.0, low, high)
        out.innovation[k] = state.innovation
        if state.phase == 0:
            oldest += 1
            if oldest >= 0:
                slot = slot_of(plan, state, -plan.lags)
                out.knots[oldest], out.knot_variance[oldest] = state.x[slot], state.P[slot, slot]


def run_filter(predictor: Predictor, y: Floats, scales: Scales) -> FilterOutput:
    """The last `lags` knots or so never leave the window, and are not given."""
    knots = max(len(y) // predictor.recipe.stride - predictor.recipe.lags + 1, 0)
    found = FilterOutput(*(np.empty(count) for count in (len(y), len(y), len(y), knots, knots)))
    bind(_run)(plans_of([predictor]), new_filters(1), y, scales.low, scales.high, found)
    return found
