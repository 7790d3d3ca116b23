"""System files as people write them. Nothing here compiles."""

import math
import tomllib

import numpy as np
import pytest

from chaoslink.dynamics import trees
from chaoslink.dynamics.system import load_system
from chaoslink.errors import InputError

LORENZ = """output = "x"
coupling = { x = 1 }
start = { x = 1, y = 1, z = 1 }
[parameters]
s = 10
r = 28
b = 2.667
[equations]
x = "s*(y-x)"
y = "x*(r-z)-y"
z = "x*y-b*z"
"""


def swing(acceleration, **keys):
    equations = {"x": "v", "v": acceleration} | keys.pop("equations", {})
    table = {"output": "v", "start": {"x": 1}, "parameters": {"w": 1.2, "k": 0.7}}
    return load_system(table | {"equations": equations} | keys)


def rates(system, *states, t=0.0):
    """The file's own equations, with every phase where it stands at time t."""
    p, field = trees.slots("p", system.p), system.equations.field
    phases = [t * trees.evaluate(rate, p) for rate in field[len(states) :]]
    values = p | trees.slots("x", [*states, *phases])
    return [trees.evaluate(tree, values) for tree in field[: len(states)]]


def refusal(system):
    with pytest.raises(InputError) as refused:
        load_system(system)
    assert "\n" not in str(refused.value)
    return str(refused.value)


def test_text_a_mapping_and_a_file_are_the_same_system(tmp_path):
    (path := tmp_path / "mine.toml").write_text(LORENZ)
    mapping = tomllib.loads(LORENZ) | {"dt": None}
    mapping["parameters"]["r"] = np.float32(28)
    systems = [load_system(source) for source in (path, LORENZ, mapping)]
    assert len({(system.equations, system.p, system.start) for system in systems}) == 1


def test_parameters_starts_and_intervals_may_be_constant_expressions():
    system = swing("-w*x", parameters={"w": "8/3"}, start={"x": "w*pi/2"}, dt="1/48000")
    assert (system.p[0], system.dt) == (8 / 3, 1 / 48000)
    assert system.start[0] == pytest.approx(4 * math.pi / 3)


def test_a_parameter_that_is_worked_out_from_another_follows_it():
    system = swing("-w*x", parameters={"w": "2*pi*f", "f": 1}).with_parameters({"f": 3})
    assert rates(system, 1, 0)[1] == pytest.approx(-6 * math.pi)
    with pytest.raises(InputError, match="worked out from others"):
        system.with_parameters({"w": 1})


def test_definitions_may_use_each_other_in_any_order():
    system = swing("force - v", definitions={"force": "-2*spring", "spring": "k*x^3"})
    assert rates(system, 2, 1)[1] == pytest.approx(-2 * 0.7 * 8 - 1)


def test_definitions_that_go_in_a_circle_or_double_without_end_are_refused():
    table = tomllib.loads(LORENZ)
    assert "circle" in refusal(table | {"definitions": {"a": "c + 1", "c": "x*a"}})
    doubling = {"d0": "x"} | {f"d{k + 1}": f"d{k}*d{k}" for k in range(60)}
    assert "too large" in refusal(table | {"definitions": doubling})


@pytest.mark.parametrize(
    ("drive", "phases"),
    [
        ("cos(w*t)", 1),
        ("cos(t*w + 1) - sin(3*w*t) + sin(-w*(t - 2))", 1),
        ("cos(w*t) + cos(k*t)", 2),
        ("sin(t) + sin(3*t)/3 + sin(5*t)/5 + sin(7*t)/7", 1),
        ("cos(w*t) + cos(10*w*t) + cos(-20*w*t)", 2),
        ("cos(2*pi*t/w) + tan(t/7) + sin(1.1*t/7)", 3),
        ("x*sin(x - w*t + 2*sin((w + k)*t))", 2),
    ],
)
def test_a_drive_has_its_value_at_any_time_and_a_phase_for_each_frequency(drive, phases):
    system = swing(drive)
    assert len(system.equations.phases) == phases
    for t in (0, 0.4, 1234.5):
        expected = eval(drive, vars(math) | {"w": 1.2, "k": 0.7, "x": 0.3, "t": t})
        assert rates(system, 0.3, 0, t=t)[1] == pytest.approx(expected)


@pytest.mark.parametrize("drive", ["t", "exp(-t)*cos(t)", "sin(t^2)", "cos(x*t)"])
def test_time_outside_a_periodic_drive_is_refused(drive):
    with pytest.raises(InputError, match="only in a periodic drive"):
        swing(drive)


def test_a_state_or_parameter_named_t_is_no_time_and_nothing_wraps_beside_a_coupling():
    state = swing("cos(w*t) - sin(x)", equations={"t": 1}, coupling={"v": 1})
    assert (state.states, state.equations.angles) == (("x", "v", "t"), ())
    assert rates(state, 0, 0, 5)[1] == pytest.approx(math.cos(6))
    parameter = swing("t*x", parameters={"t": 4}, coupling={"v": 1})
    assert rates(parameter, 2, 0) == [0, 8]


def test_e_in_a_coupling_is_a_number_even_beside_a_state_of_that_name():
    system = swing("-e", equations={"e": "x - e"}, coupling={"x": "2*e", "v": "x*e"})
    values = trees.slots("x", [3, 0, 5])
    assert [trees.evaluate(h, values) for h in system.equations.coupling] == [2 * math.e, 15, 0]


def test_with_no_coupling_a_state_that_counts_time_drives_as_time_does():
    system = swing("cos(w*s)", equations={"s": 2}, start={"s": 1})
    assert rates(system, 0, 0, 0, t=30)[1] == pytest.approx(math.cos(1.2 * 61))


@pytest.mark.parametrize(
    ("acceleration", "angles"),
    [("-sin(x)", ("x",)), ("cos(2*x - v)", ("x",)), ("-sin(x/2)", ()), ("-sin(x) - x", ())],
)
def test_an_angle_is_recognized_only_if_a_turn_changes_nothing(acceleration, angles):
    assert swing(f"{acceleration} - v").angles == angles


def test_a_declared_angle_is_checked():
    assert swing("-sin(n*x)", parameters={"n": 3}, angles=["x"]).angles == ("x",)
    with pytest.raises(InputError, match=r"equations\.v changes when it turns"):
        swing("-sin(w*x)", angles=["x"])


@pytest.mark.parametrize(
    ("output", "turn"), [("x", math.tau), ("x*180/pi + 90", 360), ("sin(x)", 0), ("v", 0)]
)
def test_an_output_wraps_by_what_a_turn_adds_to_it(output, turn):
    assert swing("-sin(x) - v", output=output).turn == pytest.approx(turn)


@pytest.mark.parametrize(
    ("old", "new", "hint"),
    [
        ("2.667", "8/3", 'write "8/3"'),
        ("x = 1, y = 1", "x = pi/2, y = 1", 'write "pi/2"'),
        ('"s*(y-x)"', "s*(y-x)  # mixing", 'write "s*(y-x)"'),
        ("output", "```toml\noutput", "Markdown fence"),
        ("s = 10", "σ = 10", 'write "σ" ='),
        ("x = 1, y = 1", "x = 1, θ = 1", 'write "θ" ='),
        ("x*y-b*z", "xy-bz", "did you mean x*y?"),
        ("x*y-b*z", "x*y-bzz", "did you mean b*z*z?"),
        ("x*y-b*z", "np.sin(x)", "leave out np."),
        ("x*y-b*z", "1 - |x|", "write abs(x)"),
        *(("x*y-b*z", text, "write heaviside(") for text in ("y*(x >= 0)", "1 if x < 0 else y")),
        ("start = {", "start = [1, 1, 1] # {", "write start = { x = 1, v = 0 }"),
        ("x*y-b*z", "x(t)*y", "without (t)"),
        *(
            ('x = "s', f'{key} = "s', f"write x in place of {key.strip(chr(34))}")
            for key in ("dx", "dxdt", "xdot", "x_dot", "dx/dt", '"dx/dt"', "x'", '"x\'"', "ẋ")
        ),
        ('x = "s', '"x\'\'" = "s', "first order"),
        *(
            ("x*y-b*z", term, "delay terms are not supported; record the signal, and use: repeater")
            for term in ("x(t - 17)", "x[t-s]", "delay(x, 2)", "x_tau")
        ),
        *(('x = "s', f'{key} = "s', "maps are not") for key in ("x[n+1]", '"x(n+1)"', "x_next")),
        ("x*y-b*z", "r*x[n]", "maps are not"),
        ("output", 'kind = "map"\noutput', "maps are not"),
        ('"x"', '["x", "y"]', "several outputs"),
        ('"x"', '"x, y"', "several outputs"),
        ("x*y-b*z", "lambda x, y: x*y", "Python functions are not"),
        ("output", "def f(t, x):\n    return -x\noutput", "Python functions are not"),
        ("2.667", '"x/2"', "must be constant"),
        ("2.667", '"1/0"', "divides by zero|undefined"),
    ],
)
def test_what_cannot_be_read_gets_a_hint_that_leads_somewhere(old, new, hint):
    message = refusal(LORENZ.replace(old, new, 1))
    assert any(part in message for part in hint.split("|"))


def test_the_hints_for_a_fraction_and_a_greek_key_are_accepted():
    text = LORENZ.replace("2.667", '"8/3"').replace("s =", '"σ" =').replace("s*", "σ*")
    assert load_system(text).parameters == {"σ": 10, "r": 28, "b": 8 / 3}


def test_a_python_function_is_refused_by_name():
    table = tomllib.loads(LORENZ)
    for system in (lambda t, x: -x, table | {"equations": {"x": math.sin}}):
        assert "repeater learn" in refusal(system)
