"""The designed coupling, judged by SciPy's integration of the paper's equation (1b)."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.linalg import solve_discrete_are
from scipy.optimize import approx_fprime

from chaoslink.dynamics.coupling import search
from chaoslink.dynamics.coupling.covariance import Linearized
from chaoslink.dynamics.coupling.design import coupling_table
from chaoslink.dynamics.system import load_system
from chaoslink.errors import ModelWarning
from repeater import Receiver
from tests.reference import CATALOGUE, Model, error, signals

# Coupled into z, and so also with the obvious guess, Rössler's system never synchronizes.
ROSSLER = tomllib.loads((CATALOGUE / "rossler.toml").read_text("utf-8"))


@pytest.mark.slow
def test_the_gradient_is_that_of_finite_differences():
    random = np.random.default_rng(0)
    Phi, Gamma = np.eye(3) + 0.1 * random.standard_normal((2, 200, 3, 3))
    cost = search._Cost(Linearized(Phi, Gamma, *random.standard_normal((2, 200, 3))))
    W = 0.05 * random.standard_normal(9)
    expected = approx_fprime(W, lambda flat: cost(flat.reshape(3, 3)), 1e-8)
    assert cost.with_gradient(W)[1] == pytest.approx(expected, rel=1e-3, abs=1e-4)


@pytest.mark.slow
def test_the_search_starts_from_the_gain_of_riccatis_equation():
    Phi, c, Q = np.array([[1.02, 0.1], [-0.1, 0.99]]), np.array([1.0, 0]), 1e-5
    orbit = (np.repeat([part], 5000, axis=0) for part in (Phi, Phi, c, [1.0]))
    P = solve_discrete_are(Phi.T, c[:, None], Q * np.eye(2), search._R)
    gain = search._Cost(Linearized(*orbit)).like_filter(Q)
    assert gain[:, 0] == pytest.approx(P @ c / (c @ P @ c + search._R), rel=0.01)


@pytest.mark.slow
def test_the_designed_coupling_synchronizes_two_copies_at_gamma_one():
    model, table = Model("hyper-rossler"), coupling_table(load_system("hyper-rossler"))
    H = eval(f"lambda x, y, z, w: ({', '.join(map(str, table.values()))})")

    def pair(both, _):
        sender, copy = both[:4].tolist(), both[4:].tolist()
        push = np.multiply(H(*copy), model.output(*sender) - model.output(*copy))
        return *model.field(*sender), *(model.field(*copy) + push)

    end = odeint(pair, [*model.start, *model.start + 0.1], [0, 150], mxstep=10**6)[-1]
    assert end[4:] == pytest.approx(end[:4], abs=1e-3)


@pytest.mark.slow
def test_a_coupling_that_cannot_synchronize_is_kept_and_its_warning_gives_one_that_can():
    y = signals("rossler", 1, 60_000)[0]
    with pytest.warns(ModelWarning, match="leave that out, or write: ") as caught:
        hopeless = Receiver(ROSSLER | {"coupling": {"z": 1}})
    assert len(caught) == 1
    assert hopeless.system.file.coupling == {"z": 1}
    offered = tomllib.loads(str(caught[0].message).partition("write: ")[2])
    mended = Receiver(ROSSLER | offered)
    assert error(mended.feed(y), y) < 1e-3
    assert mended.locked
