"""Derives the Jacobians with sympy, and writes the Python source of a `CompiledSystem`."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import sympy
from sympy.printing.numpy import NumPyPrinter

from chaoslink.dynamics.equations import Equations
from chaoslink.dynamics.expression import Operation, Tree
from chaoslink.errors import InputError

_MAX_WHOLE_POWER = 16  # up to here a power is multiplied out, which is quicker than pow
_MOST_JUMPS = 16  # whose effect on errors is derived; more would take long to compile


def _opaque(name: str, template: str, *derivatives: Callable[..., Any]) -> Any:
    """A function that sympy differentiates but never simplifies, which it may do without end."""

    def fdiff(self: Any, argindex: int = 1) -> Any:
        return derivatives[argindex - 1](*self.args)

    def code(self: Any, printer: Any) -> str:
        return template.format(*map(printer._print, self.args))

    return type(name, (sympy.Function,), {"fdiff": fdiff, "_numpycode": code})


def _flat(_: Any) -> Any:
    return sympy.S.Zero


# At a kink the derivative is the mean of the two sides. At a jump it is zero: see _across_jumps.
_sign = _opaque("Sign", "numpy.sign({})", _flat)
_step = _opaque("Step", "(0.5 + 0.5 * numpy.sign({}))", _flat)
_power: Any = _opaque(
    "Power",
    "numpy.power({}, {})",
    lambda a, b: b * _power(a, b - 1),
    lambda a, b: _power(a, b) * sympy.log(_ACTIONS["max"](a, _number(1e-300))),
)
_ACTIONS: dict[str, Any] = {
    "+": sympy.Add,
    "*": operator.mul,
    "/": operator.truediv,
    "negate": operator.neg,
    "pow": _power,
    "wrap": _opaque("Wrap", "nearest_angle({}, 0.0)", lambda _: sympy.S.One),
    "sign": _sign,
    "heaviside": _step,
    "abs": _opaque("Size", "abs({})", _sign),
    "floor": _opaque("Floor", "numpy.floor({})", _flat),
    "ceil": _opaque("Ceil", "numpy.ceil({})", _flat),
    "min": _opaque("Least", "min({}, {})", lambda a, b: _step(b - a), lambda a, b: _step(a - b)),
    "max": _opaque("Most", "max({}, {})", lambda a, b: _step(a - b), lambda a, b: _step(b - a)),
    "log10": lambda a: sympy.log(a) / sympy.log(_number(10.0)),
    "log2": lambda a: sympy.log(a) / sympy.log(_number(2.0)),
}


def _number(value: float) -> Any:
    """Numbers stay symbols, so they reach the source bit for bit and sympy computes nothing."""
    return sympy.Integer(value) if value in (0, 1) else sympy.Symbol(f"({value!r})")


def _symbolic(tree: Tree, in_power: bool = False) -> Any:
    match tree:
        case str():
            return sympy.Symbol(tree)
        case Operation("pow", (base, float(n))) if n.is_integer() and 0 < n <= _MAX_WHOLE_POWER:
            if not in_power:  # nested whole powers would multiply into a huge one
                return _symbolic(base, in_power=True) ** int(n)
        case float():
            return _number(tree)
    action = _ACTIONS.get(tree.action) or getattr(sympy, tree.action)
    return action(*(_symbolic(operand, in_power) for operand in tree.operands))


class _Printer(NumPyPrinter):  # type: ignore[misc]
    def _print_Integer(self, number: Any) -> str:
        return repr(float(number))  # a tuple of mixed types would not compile

    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        if power.exp.is_Integer:
            product = f"({self._print(power.base)})**{abs(power.exp)}"
            return product if power.exp > 0 else f"(1.0 / {product})"
        return str(super()._print_Pow(power, rational))


def _function(signature: str, values: Sequence[Any], scalar: bool = False) -> str:
    if any(value.has(sympy.zoo, sympy.oo, -sympy.oo, sympy.nan, sympy.I) for value in values):
        raise InputError("an equation of the system is undefined everywhere; check its divisors")
    show = _Printer().doprint
    shared, results = sympy.cse(list(values), sympy.numbered_symbols("shared"))
    lines = [f"{name} = {show(value)}" for name, value in shared]
    returned = show(results[0]) if scalar else f"({', '.join(map(show, results))},)"
    body = "".join(f"    {line}\n" for line in (*lines, f"return {returned}"))
    return f"@kernel\ndef {signature}:\n{body}"


def _across_jumps(field: Sequence[Any]) -> list[Any]:
    """v after a step from x to y, by the saltation matrix of each jump s(g(x)) that lies between.

    An error moves the time of the jump, and so becomes ∂F/∂s Δs (∇g·v) / ġ more. Where the jump
    would push the orbit back, as dry friction does, that at most cancels the error in g.
    """
    x, y, v = (sympy.symbols([f"{name}[{i}]" for i in range(len(field))]) for name in "xyv")
    step, s, size = sympy.Symbol("step"), sympy.Dummy(), _ACTIONS["abs"]
    kinds = (_ACTIONS[name] for name in ("sign", "heaviside", "floor", "ceil"))
    jumps = [jump for jump in sympy.Tuple(*field).atoms(*kinds) if jump.has(*x)]
    moved, later = list(v), dict(zip(x, y, strict=True))
    for jump in sorted(jumps, key=str)[:_MOST_JUMPS]:
        g = jump.args[0]
        effect = [f.xreplace({jump: s}).diff(s).xreplace({s: jump}) for f in field]
        pushed, error = (sum(map(operator.mul, map(g.diff, x), w)) for w in (effect, v))
        height = step * size(jump.xreplace(later) - jump)
        travel = _ACTIONS["max"](size(g.xreplace(later) - g), -height * pushed) + _number(1e-300)
        moved = [a + b * error * (height / travel) for a, b in zip(moved, effect, strict=True)]
    return moved


def _nearest(states: int, angles: Sequence[int]) -> str:
    entries = (
        f"nearest_angle(x[{i}], other[{i}])" if i in angles else f"x[{i}]" for i in range(states)
    )
    return f"@kernel\ndef nearest(x, other):\n    return ({', '.join(entries)},)\n"


def write_source(equations: Equations) -> str:
    field = [_symbolic(tree) for tree in equations.field]
    push = [_symbolic(tree) * sympy.Symbol("drive") for tree in equations.coupling]
    output = _symbolic(equations.output)
    states, parameters = len(field), equations.parameter_count

    def along(value: Any, variable: str, direction: str, count: int) -> Any:
        return sympy.Add(
            *(
                value.diff(sympy.Symbol(f"{variable}[{i}]")) * sympy.Symbol(f"{direction}[{i}]")
                for i in range(count)
            )
        )

    tangent = [along(value, "x", "v", states) for value in field]
    parts = (
        "import numpy\n\nfrom chaoslink.dynamics.jit.compilation import kernel",
        "from chaoslink.dynamics.wrapping import nearest_angle\n",
        f"STATES = (0.0,) * {states}\nPARAMETERS = (0.0,) * {parameters + 1}\n",
        _function("field(x, p, drive)", list(map(operator.add, field, push))),
        _function("tangent(x, p, v, drive)", list(map(operator.add, tangent, push))),
        _function("across_jumps(x, y, p, v, step)", _across_jumps(field)),
        _nearest(states, equations.angles),
        _function("output(x, p)", [output], scalar=True),
        _function("slope(x, p, v)", [along(output, "x", "v", states)], scalar=True),
        _function("field_change(x, p, dp)", [along(f, "p", "dp", parameters) for f in field]),
        _function("output_change(x, p, dp)", [along(output, "p", "dp", parameters)], scalar=True),
    )
    return "\n".join(parts)
