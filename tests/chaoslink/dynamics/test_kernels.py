"""The derived code and the steps, run as the plain Python that they are."""

import math

import numpy as np
import pytest

from chaoslink.dynamics.attractor import study
from chaoslink.dynamics.expression import FUNCTIONS
from chaoslink.dynamics.jit.compilation import compile_system
from chaoslink.dynamics.stepping import coast, step_tangent
from chaoslink.dynamics.system import catalogue_names, load_system, parse_system
from chaoslink.errors import InputError
from tests.reference import Model, signals

TWO_ARGUMENTS = ("min", "max", "pow", "atan2")


def of_two_states(x, y):
    head = 'output = "x"\ncoupling = {x = 1}\nstart = {x = 1}\n[parameters]\na = 1.3\n'
    return parse_system(f'{head}[equations]\nx = "{x}"\ny = "{y}"', "test")


def check_derivatives(system, x):
    code, p, h = compile_system(system.equations), np.array(system.p), 1e-6
    v, dp = np.cos(np.arange(len(x))), np.cos(np.arange(len(p)))

    def change(function, v, dp, *drive):
        ahead, behind = (function(x + s * v, p + s * dp, *drive) for s in (h, -h))
        return pytest.approx(np.subtract(ahead, behind) / (2 * h), rel=1e-6, abs=1e-7)

    assert code.tangent(x, p, v, 0.0) == change(code.field, v, 0, 0.0)
    assert code.field_change(x, p, dp) == change(code.field, 0, dp, 0.0)
    assert code.slope(x, p, v) == change(code.output, v, 0)
    assert code.output_change(x, p, dp) == change(code.output, 0, dp)


@pytest.mark.slow
@pytest.mark.parametrize("name", catalogue_names())
def test_a_catalogue_system_computes_its_equations_and_their_derivatives(name):
    system, model = load_system(name), Model(name)
    x = np.random.default_rng(1).uniform(-2, 2, len(system.states))
    code, size, t = compile_system(system.equations), len(model.start), 0.7
    x[size:] = t * np.array(code.field(x, system.p, 0.0)[size:])  # the phases of drives
    driven = code.field(x, system.p, 0.5)[:size]
    assert driven == pytest.approx(model.field(*x[:size], t) + 0.5 * model.coupling)
    check_derivatives(system, x)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_has_its_value_and_derivative(name):
    x, two = np.array([1.1 if name == "acosh" else 0.4, 0.7]), name in TWO_ARGUMENTS
    system = of_two_states(f"{name}(a*x{', y' if two else ''})", "x")
    value = compile_system(system.equations).field(x, system.p, 0.0)[0]
    assert value == pytest.approx(FUNCTIONS[name](*(x * [1.3, 1]).tolist()[: 1 + two]))
    check_derivatives(system, x)


def test_the_step_is_of_fourth_order():
    system = of_two_states("y", "-x")
    code = compile_system(system.equations)
    errors = [abs(coast(code, (1.0, 0.0), system.p, 1 / n, n)[0] - math.cos(1)) for n in (20, 40)]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize(("push", "expected"), [("2 + sign(x)", 3), ("1 - 3*heaviside(x)", 0)])
def test_an_error_crosses_a_jump_as_the_ratio_of_the_speeds_and_ends_where_it_sticks(
    push, expected
):
    system, step = of_two_states(push, "0"), 0.001
    code, x, v = compile_system(system.equations), (-step / 2, 0.0), (1.0, 0.0)
    crossed = step_tangent(code, x, (step / 2, 0.0), system.p, v, 0.0, step)
    assert crossed[0] == pytest.approx(expected, abs=1e-9)
    assert step_tangent(code, x, (-step / 4, 0.0), system.p, v, 0.0, step) == v


def test_the_scales_of_an_attractor_are_those_that_scipy_finds():
    y, shape = signals("rossler", 1, 200_000)[0], study(load_system("rossler"))
    assert shape.amplitude == pytest.approx(y.std(), rel=0.03)
    assert shape.period == pytest.approx(2 * np.pi * y.std() / np.diff(y).std() * 0.01, rel=0.03)
    assert shape.lyapunov == pytest.approx(0.11, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(("x", "cause"), [("x^2 + y", "infinity"), ("0*y", "never moves")])
def test_a_system_without_an_attractor_is_refused(x, cause):
    with pytest.raises(InputError, match=cause):
        study(of_two_states(x, "0"))
