"""The flows of the dysts collection as system files, by running their equations on symbols."""

import inspect
from contextlib import contextmanager

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

_STEP = {"heaviside": lambda value: float(value > 0)}
_NAMES = {"abs": "Abs", "arctan": "atan"}


class _SymbolicNumPy:
    """Stands in for NumPy inside dysts' equations."""

    def __getattr__(self, name):
        function = getattr(sympy, _NAMES.get(name, name), None)
        if isinstance(getattr(np, name), np.ufunc) and function:
            return np.frompyfunc(function, 1, 1)
        return getattr(np, name)

    def heaviside(self, value, at_zero):
        return sympy.Function("heaviside")(value)

    def min(self, values, axis):
        return np.array([sympy.Min(*row) for row in np.moveaxis(values, axis, -1)])


class _Printer(StrPrinter):
    def _print_Float(self, number):
        return repr(float(number))


def _flows():
    """dysts' module of flows, with its functions left as Python."""
    import numba

    compile_ = numba.njit
    numba.njit = lambda function: function
    try:
        from dysts import flows
    finally:
        numba.njit = compile_
    return flows


@contextmanager
def _symbolic(flows):
    flows.np, flows.max = _SymbolicNumPy(), sympy.Max
    try:
        yield
    finally:
        flows.np, flows.max = np, max


def names():
    flows = _flows()
    return [
        name
        for name, kind in inspect.getmembers(flows, inspect.isclass)
        if issubclass(kind, flows.DynSys) and kind is not flows.DynSys
    ]


def convert(name):
    """The system as a mapping with no coupling, its equations for SciPy, and dysts' own object.

    The output is the first bounded state, or the first of all if none is.
    """
    flows = _flows()
    model = getattr(flows, name)()
    states, t = sympy.symbols(f"x:{len(model.ic)}"), sympy.Symbol("t")
    with _symbolic(flows):
        field = [sympy.sympify(rate) for rate in model.rhs(np.array(states), t)]
    bounded = [x for i, x in enumerate(states) if i not in model.unbounded_indices]
    system = {
        "name": name,
        "output": str((bounded or states)[0]),
        "start": dict(zip(map(str, states), model.ic.tolist(), strict=True)),
        "equations": {str(x): _Printer().doprint(f) for x, f in zip(states, field, strict=True)},
    }
    return system, sympy.lambdify((states, t), field, [_STEP, "math"], cse=True), model
