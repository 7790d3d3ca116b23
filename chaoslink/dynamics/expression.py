"""Parses a user's arithmetic into a tree. The text is never run, and no name in it is kept."""

import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from chaoslink.errors import printable, suggest

MAX_LENGTH = 2000  # characters
MAX_DEPTH = 40  # levels of nesting, which keeps sympy and the compiler within their stacks


class Operation(NamedTuple):
    """An operator or function applied to operands."""

    action: str
    operands: tuple["Tree", ...]


Tree = float | str | Operation
"""A number, a variable's slot such as "x[0]", or an operation."""

FUNCTIONS: dict[str, Callable[..., float]] = {
    name: getattr(math, name)
    for name in (
        *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
        *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
        *("exp", "log", "log10", "log2", "sqrt", "floor", "ceil"),
    )
} | {
    "abs": abs,
    "min": min,
    "max": max,
    "pow": math.pow,
    "sign": lambda value: (value > 0) - (value < 0),
    "heaviside": lambda value: (value > 0) + (value == 0) / 2,
}
OPERATORS: dict[str, Callable[..., float]] = {
    "+": lambda *terms: sum(terms),
    "*": operator.mul,
    "/": operator.truediv,
    "negate": operator.neg,
    "wrap": lambda angle: math.remainder(angle, math.tau),
}
_ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "sgn": "sign"}
_MODULES = ("np", "numpy", "math", "Math", "jnp", "sympy", "sp", "torch")
_INSTEAD = {
    "|": "for |x| write abs(x)",
    **dict.fromkeys(
        ("<", ">", "≤", "≥", "?", "if"), "for a condition x > a write heaviside(x - a)"
    ),
}
_LONGEST_PRODUCT = 40  # letters in a word that may be names with no * between them
_CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "²": "^2", "³": "^3"})
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|\w+|\*\*|\S")


def parse(text: str, slots: Mapping[str, Tree]) -> Tree:
    """The tree of an expression over the named variables. Raises ValueError with a remedy."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it is over {MAX_LENGTH:,} characters long; shorten it")
    parser = _Parser(_TOKEN.findall(text.translate(_TYPOGRAPHY)), slots)
    tree = parser.sum(0)
    parser.expect("")
    return tree


def words(text: str) -> list[str]:
    """The names in an expression."""
    return [token for token in _TOKEN.findall(text.translate(_TYPOGRAPHY)) if token.isidentifier()]


def apply(action: str, *operands: Tree) -> Tree:
    """Operations on plain numbers are done here in floats, where 9**9**9 overflows at once."""
    if not all(isinstance(operand, float) for operand in operands):
        if action == "/" and operands[1] == 0:
            raise ValueError("it divides by zero; correct the divisor")
        return Operation(action, operands)
    try:
        return _finite((OPERATORS | FUNCTIONS)[action](*operands))
    except (ArithmeticError, ValueError):
        return _finite(math.nan)


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError("a constant in it is too large or undefined; correct the numbers")
    return float(value)


def _as_product(word: str, names: Iterable[str]) -> str | None:
    """x*y for xy, in the fewest factors."""
    products: dict[int, list[str]] = {0: []}  # by the number of letters that they cover
    for start in range(min(len(word), _LONGEST_PRODUCT)):
        for name in names if start in products else ():
            if word.startswith(name, start):
                found, end = [*products[start], name], start + len(name)
                products[end] = min(products.get(end, found), found, key=len)
    return "*".join(products.get(len(word), ())) or None


class _Parser:
    """Recursive descent, with Python's precedence. (Python's own parser refuses `lambda`.)"""

    def __init__(self, tokens: list[str], slots: Mapping[str, Tree]) -> None:
        self._tokens = ["", *reversed(tokens)]
        self._slots = slots

    def take(self, *wanted: str) -> str:
        return self._tokens.pop() if self._tokens[-1] in wanted else ""

    def expect(self, wanted: str) -> None:
        found = self._tokens[-1]
        if found == wanted:
            self._tokens.pop()
        elif not found:
            raise ValueError(f"it ends too early; add the missing {wanted}")
        elif found in _INSTEAD:
            raise ValueError(f"{found} is out of place; {_INSTEAD[found]}")
        elif found[0].isalnum() or found == "(":
            raise ValueError(f"an operator is missing before {printable(found)}; write a*b")
        else:
            raise ValueError(f"{printable(found)} is out of place; use + - * / ^ and brackets")

    def sum(self, depth: int) -> Tree:
        terms = [self.product(depth)]
        while sign := self.take("+", "-"):
            term = self.product(depth)
            terms.append(term if sign == "+" else apply("negate", term))
        return terms[0] if len(terms) == 1 else apply("+", *terms)

    def product(self, depth: int) -> Tree:
        tree = self.power(depth)
        while action := self.take("*", "/"):
            depth += 1
            tree = apply(action, tree, self.power(depth))
        return tree

    def power(self, depth: int) -> Tree:
        if depth > MAX_DEPTH:
            raise ValueError(f"it is nested over {MAX_DEPTH} deep; flatten it")
        if sign := self.take("+", "-"):
            operand = self.power(depth + 1)
            return operand if sign == "+" else apply("negate", operand)
        base = self.atom(depth)
        return apply("pow", base, self.power(depth + 1)) if self.take("**", "^") else base

    def atom(self, depth: int) -> Tree:
        if self.take("("):
            tree = self.sum(depth + 1)
            self.expect(")")
            return tree
        token = self._tokens[-1]
        if _NUMBER.fullmatch(token):
            return _finite(float(self._tokens.pop()))
        if not token.isidentifier():
            self.expect("number or name")
        self._tokens.pop()
        function = _ALIASES.get(token.lower(), token.lower())
        if function in FUNCTIONS and self.take("("):
            return self.call(function, depth)
        if token in self._slots:
            if self._tokens[-3:] == [")", "t", "("]:
                raise ValueError(f"write {printable(token)} alone, without (t)")
            return self._slots[token]
        if token in _CONSTANTS:
            return _CONSTANTS[token]
        raise ValueError(self.unknown(token))

    def unknown(self, token: str) -> str:
        shown = printable(token)
        if token in _MODULES and self.take("."):
            return f"functions need no module; leave out {shown}."
        if self.take("("):
            return f"{shown} is not a function; {suggest(token, FUNCTIONS)}"
        product = _as_product(token, self._slots)
        remedy = f"did you mean {product}?" if product else suggest(token, self._slots)
        return f"{shown} is not a state or parameter; {remedy}"

    def call(self, function: str, depth: int) -> Tree:
        arguments = [self.sum(depth + 1)]
        while self.take(","):
            arguments.append(self.sum(depth + len(arguments)))
        self.expect(")")
        while function in ("min", "max") and len(arguments) > 2:
            arguments[:2] = [apply(function, *arguments[:2])]
        count = 2 if function in ("min", "max", "pow", "atan2") else 1
        if len(arguments) != count:
            raise ValueError(f"{function} got {len(arguments)} arguments; give it {count}")
        return apply(function, *arguments)
