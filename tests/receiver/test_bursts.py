"""The damper of error bursts, which steps x₂ along the direction in which errors grow."""

import numpy as np
import pytest

from receiver.estimators.adaptive import review
from receiver.model import replica
from tests.receiver import parts

START = (5.0, -3.0, 0.1)


@pytest.mark.parametrize(
    ("amplified", "z", "moves"), [(100, 5, True), (10, 5, False), (100, 1, False)]
)
def test_x2_moves_only_for_a_significant_residual_along_a_growing_direction(amplified, z, moves):
    plan, state, noise, normal = parts.plan(), parts.new(review.AdaptiveState), 0.01, 1e6
    replica.start(state.model, START, parts.ROSSLER.p, 1.0)
    state.guard.has_locked, state.guard.share, state.bar.noise = True, 1.0, noise
    state.unknowns.eta[0, 1] = eta = amplified * plan.spread[1]
    state.unknowns.normal[0, 0] = normal
    state.unknowns.score[0] = score = z * np.sqrt(noise * normal)
    review.review(parts.CODE, plan, state)
    least_squares = eta * score / normal
    assert state.model.x[:3] - START == pytest.approx([0, least_squares * moves, 0])
