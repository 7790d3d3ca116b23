import numpy as np
import pytest

from chaoslink.dynamics.stepping import step_state
from receiver.estimators.adaptive import gauss_newton
from receiver.model import replica
from tests.receiver import parts
from tests.reference import Model

GAMMA, START = 1.0, (5.0, -3.0, 0.1)


def driven(plan, y, p=parts.ROSSLER.p, gain=1.0):
    """x₂ and the sensitivities after these samples, at a constant γ."""
    x, state, step = START, parts.new(gauss_newton.GaussNewton), float(plan.step) / 4
    for sample in y:
        e = sample / gain - x[0]
        gauss_newton.sense(parts.CODE, plan, state, x, p, True, e)
        for _ in range(4 * plan.substeps):
            x_next = step_state(parts.CODE, x, p, GAMMA * e, step)
            gauss_newton.carry(parts.CODE, plan, state, x, x_next, p, GAMMA, step)
            x = x_next
    return np.array(x), state


@pytest.fixture(scope="module")
def sent():
    return Model("rossler").orbit(np.array(START), parts.DT * np.arange(60))[0]


def test_eta_is_the_change_of_x2_with_the_gain_and_with_a_parameter(sent):
    plan, h = parts.plan(identify="c"), 1e-6
    x, state = driven(plan, sent)
    by_gain = (driven(plan, sent, gain=np.exp(h))[0] - x) / h
    by_c = (driven(plan, sent, p=(0.2, 0.2, 10 * (1 + h), 0.0))[0] - x) / h
    assert state.eta[0, :3] == pytest.approx(by_gain, rel=0.01, abs=1e-3)
    assert state.eta[1, :3] == pytest.approx(by_c, rel=0.01, abs=1e-3)


@pytest.mark.parametrize(("gain", "found"), [(1.005, 1.005), (0.995, 0.995), (1.5, np.exp(0.02))])
def test_one_step_finds_a_near_gain_and_is_cut_short_towards_a_far_one(sent, gain, found):
    plan, model = parts.plan(), parts.new(replica.Replica)
    x, state = driven(plan, gain * sent)
    replica.start(model, x, parts.ROSSLER.p, 1.0)
    gauss_newton.end_tick(parts.CODE, plan, state, model, 1.0, True, True)
    assert model.gain - 1 == pytest.approx(found - 1, rel=0.1)
