"""One predictor's filter run over a stretch of samples, with all that training wants to know."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.compilation import bind
from chaoslink.dynamics.jit.notices import announced
from receiver.estimators.learned.filter import (
    Filter,
    Rule,
    new_filters,
    predict,
    rules_of,
    slot_of,
    update,
)
from receiver.estimators.learned.model import Scales
from receiver.estimators.learned.predictor import Predictor
from receiver.estimators.learned.vectors import routine


class Pass(NamedTuple):
    estimate: Floats  # per sample, made before it
    variance: Floats
    innovation: Floats  # NaN where there was no update
    knots: Floats  # each as it was known when it left the window, with the samples after it
    knot_variance: Floats


@announced("the training of learned models")
@routine
def _run(
    rules: Sequence[Rule], filters: Sequence[Filter], y: Floats, low: float, high: float,
    estimate: Floats, variance: Floats, innovation: Floats, knots: Floats, knot_variance: Floats,
) -> None:  # fmt: skip
    rule, state = rules[0], filters[0]
    oldest = -rule.lags
    for k in range(len(y)):
        predict(rule, state, low, high)
        estimate[k], variance[k] = state.estimate, state.variance
        update(rule, state, y[k], 0.0, low, high)
        innovation[k] = state.innovation
        if state.phase == 0:
            oldest += 1
            if oldest >= 0:
                slot = slot_of(rule, state, -rule.lags)
                knots[oldest], knot_variance[oldest] = state.x[slot], state.P[slot, slot]


def run_filter(predictor: Predictor, y: Floats, scales: Scales) -> Pass:
    """The last `lags` knots or so never leave the window, and are not given."""
    knots = max(len(y) // predictor.recipe.stride - predictor.recipe.lags + 1, 0)
    found = Pass(*(np.empty(count) for count in (len(y), len(y), len(y), knots, knots)))
    bind(_run)(rules_of([predictor]), new_filters(1), y, scales.low, scales.high, *found)
    return found
