"""The plain receiver against SciPy's solution of the paper's continuous equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from repeater import Receiver

BETA, NU, ALPHA, GAMMA0, END = 0.02, 0.5, 0.05, 1.0, 8.0
X1, X2 = (5.0, -3.0, 0.1), (3.0, -1.0, 0.2)
RATES = {
    "gradient": lambda gamma, G, e: 2 * BETA * G,
    "saturated": lambda gamma, G, e: 2 * BETA * G / (1 + abs(G)),
    "constant": lambda gamma, G, e: 0.0,
    "delellis": lambda gamma, G, e: ALPHA * abs(e),
    "zhou-kurths": lambda gamma, G, e: ALPHA * abs(e) / (1 + abs(e)),
    "abarbanel": lambda gamma, G, e: -ALPHA * gamma + e**2 / (1 + e**2),
}


def rossler(x, y, z):
    return np.array([-y - z, x + 0.2 * y, 0.2 + (x - 10) * z])


def continuous(law):
    """The solution, whose rows are x₁, x₂, ξ, G and γ."""

    def field(_, state):
        x1, x2, xi, (G, gamma) = np.split(state, [3, 6, 9])
        e, H = x1[0] - x2[0], np.array([1, 0, 0])
        jacobian = np.array([[0, -1, -1], [1, 0.2, 0], [x2[2], 0, x2[0] - 10]])
        return [
            *rossler(*x1),
            *(rossler(*x2) + gamma * H * e),
            *(jacobian @ xi + H * (e - gamma * xi[0])),
            -NU * G + e * xi[0],
            RATES[law](gamma, G, e),
        ]

    start = [*X1, *X2, 0, 0, 0, 0, GAMMA0]
    return solve_ivp(
        field, (0, END), start, "DOP853", rtol=1e-11, atol=1e-11, dense_output=True
    ).sol


def plain(law, dt, gamma0=GAMMA0, beta=BETA):
    constants = {"beta": beta, "nu": NU, "alpha": ALPHA}
    return Receiver("rossler", dt, law=law, plain=True, gamma0=gamma0, state0=X2, **constants)


@pytest.mark.parametrize(
    "law",
    [pytest.param(law, marks=() if law == "saturated" else pytest.mark.slow) for law in RATES],
)
def test_gamma_and_the_estimate_converge_to_the_continuous_equations(law):
    solution, misses = continuous(law), []
    for dt in (0.01, 0.001, 0.0001):
        exact = solution(np.arange(0, END, dt))
        tracked = plain(law, dt).track(exact[0])
        misses.append([np.abs(tracked.estimate - exact[3]), np.abs(tracked.gamma - exact[-1])])
    coarse, middle, fine = (np.max(miss, axis=1) for miss in misses)
    assert (middle <= coarse / 8).all()
    assert (fine <= middle / 8).all()
    assert (fine < 2e-4).all()


@pytest.mark.parametrize("loss", [0, 0.4])
def test_xi_is_the_change_of_x2_with_gamma(loss):
    y = continuous("constant")(np.arange(0, END, 0.002))[0]
    y[np.random.default_rng(1).random(len(y)) < loss] = np.nan
    below, at, above = (plain("gradient", 0.002, GAMMA0 + d, beta=0) for d in (-1e-5, 0, 1e-5))
    for receiver in (below, at, above):
        receiver.feed(y)
    difference = np.subtract(above.position, below.position) / 2e-5
    assert at.xi == pytest.approx(difference, rel=1e-3)
