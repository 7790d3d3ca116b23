"""Signals that owe nothing to the product: Python reads the equations and SciPy integrates them."""

import re
import tomllib
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.integrate import odeint, solve_ivp

ROOT = Path(__file__).parents[1]
CATALOGUE = ROOT / "chaoslink/dynamics/catalogue"
TEST_SYSTEMS = sorted((ROOT / "tests/receiver/systems").glob("*.toml"))
_ORBITS = {}
_FUNCTIONS = {"min": np.minimum, "max": np.maximum} | {
    name: getattr(np, name) for name in ("abs", "sin", "cos", "exp", "tanh", "sign", "sqrt")
}


class Model:
    """One of the project's own system files, whose text can be trusted to eval."""

    def __init__(self, system, **parameters):
        path = system if isinstance(system, Path) else CATALOGUE / f"{system}.toml"
        self.file = tomllib.loads(path.read_text(encoding="utf-8"))
        self.dt = self.file.get("dt", 0.01)
        states = list(self.file["equations"])
        self.start = np.array([self.file["start"].get(name, 0) for name in states], float)
        coupling = self.file.get("coupling", {})
        self.coupling = np.array([coupling.get(name, 0) for name in states], float)
        given = self.file.get("parameters", {}) | parameters
        names = _FUNCTIONS | {f"{name}_": eval(str(value)) for name, value in given.items()}

        def function(body):
            variables = "|".join([*states, *given])
            body = re.sub(rf"\b({variables})\b", r"\1_", body).replace("^", "**")
            return eval(f"lambda {', '.join(f'{name}_' for name in states)}, t=0: {body}", names)

        self.field = function(f"({', '.join(self.file['equations'].values())},)")
        self.output = function(self.file["output"])

    def orbit(self, start, times, method="LSODA"):
        """The states at these times, a row for each. LSODA is much the quicker from Python."""
        atol = 1e-11 * (np.abs(start).max() or 1)

        def field(t, x):
            return self.field(*x.tolist(), t)

        if method == "LSODA":
            options = {"rtol": 1e-11, "atol": atol, "mxstep": 10**7, "tfirst": True}
            return odeint(field, start, np.append(0, times), **options)[1:].T
        return solve_ivp(field, (0, times[-1]), start, method, times, rtol=1e-10, atol=10 * atol).y


def signals(system, starts, samples, dt=None, method="LSODA"):
    """`starts` stretches of one orbit on the attractor, each some way further on."""
    stagger = min(samples // 20, 10_000)
    length, known = samples + (starts - 1) * stagger, _ORBITS.get((system, dt, method), ())
    if len(known) < length:
        model = Model(system)
        times = 5000 * model.dt + (dt or model.dt) * np.arange(length)
        states = model.orbit(model.start, times, method)
        known = _ORBITS[system, dt, method] = model.output(*states)
    return sliding_window_view(known[:length], samples)[::stagger]


def error(estimate, truth):
    """The paper's E over the last tenth."""
    tail = len(truth) - len(truth) // 10
    return np.mean(np.abs(estimate[tail:] - truth[tail:])) / np.std(truth)
