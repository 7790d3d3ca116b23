"""The filter's steps against the same formulas in NumPy, with Φ from SciPy."""

import numpy as np
import pytest

from chaoslink.dynamics import kalman
from chaoslink.dynamics.jit.compilation import compile_system
from chaoslink.dynamics.stepping import step_sensitivity, step_state
from chaoslink.dynamics.system import load_system
from tests.reference import Model

ROOT_OF_P = np.random.default_rng(1).standard_normal((4, 4))


def test_a_measurement_adds_its_information():
    P, H, PHt, R = ROOT_OF_P @ ROOT_OF_P.T, np.array([1, 0.5, 0, -2]), np.zeros(4), 0.3
    expected = np.linalg.inv(np.linalg.inv(P) + np.outer(H, H) / R)
    kalman.update_covariance(4, P, PHt, 1 / (kalman.project(4, P, H, PHt) + R))
    assert pytest.approx(expected) == P


def test_the_covariance_moves_with_the_flow_and_its_parameter():
    def flow(state):
        return [*Model("rossler", c=state[3]).orbit(state[:3], [step])[:, 0], state[3]]

    system, state, step = load_system("rossler"), np.array([5.0, -3, 2, 10]), 0.002
    changes = [np.subtract(flow(state + h), flow(state - h)) for h in 1e-3 * np.eye(4)]
    Phi, P = np.transpose(changes) / 2e-3, ROOT_OF_P @ ROOT_OF_P.T
    expected, code, x = Phi @ P @ Phi.T, compile_system(system.equations), tuple(state[:3])
    x_next = step_state(code, x, system.p, 0.0, step)
    Phi_t, dc = np.empty((4, 3)), (0.0, 0.0, 1.0)
    kalman.start_transition(x, 4, Phi_t)
    kalman.extend_transition(code, x, x_next, system.p, step, Phi_t)
    Phi_t[3] = step_sensitivity(code, x, x_next, system.p, dc, tuple(Phi_t[3]), 0.0, step)
    kalman.predict_covariance(code, 4, 4, Phi_t, P)
    assert pytest.approx(expected, abs=1e-5) == P
