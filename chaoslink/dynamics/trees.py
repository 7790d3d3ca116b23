"""What can be read off an expression's tree: its value, its variables, and its linear part."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from chaoslink.dynamics.expression import FUNCTIONS, OPERATORS, Operation, Tree, apply

TIME = "t"  # its slot, until it is replaced by the phases of drives


def slots(prefix: str, values: Sequence[float]) -> dict[str, float]:
    return {f"{prefix}[{i}]": value for i, value in enumerate(values)}


def evaluate(tree: Tree, values: Mapping[str, float]) -> float:
    """NaN where it is undefined."""
    if not isinstance(tree, Operation):
        return values[tree] if isinstance(tree, str) else tree
    function = OPERATORS.get(tree.action) or FUNCTIONS[tree.action]
    try:
        return float(function(*(evaluate(operand, values) for operand in tree.operands)))
    except (ArithmeticError, ValueError):
        return math.nan


def walk(tree: Tree, depth: int = 0) -> Iterator[tuple[Tree, int]]:
    """Every part of the tree, with its depth."""
    pending = [(tree, depth)]
    while pending:
        part, depth = pending.pop()
        yield part, depth
        if isinstance(part, Operation):
            pending += [(operand, depth + 1) for operand in part.operands]


def variables(*trees: Tree) -> set[str]:
    return {part for tree in trees for part, _ in walk(tree) if isinstance(part, str)}


def is_constant(tree: Tree) -> bool:
    """Whether it depends on parameters alone."""
    return all(slot.startswith("p[") for slot in variables(tree))


def rewrite(tree: Tree, change: Callable[[Tree], Tree]) -> Tree:
    """The tree with `change` applied to every part, from the leaves up."""
    if isinstance(tree, Operation):
        tree = Operation(tree.action, tuple(rewrite(part, change) for part in tree.operands))
    return change(tree)


def total(*terms: Tree) -> Tree:
    kept = [term for term in terms if term != 0]
    return apply("+", *kept) if len(kept) > 1 else kept[0] if kept else 0.0


def product(a: Tree, b: Tree) -> Tree:
    return 0.0 if a == 0 or b == 0 else b if a == 1 else a if b == 1 else apply("*", a, b)


def split(tree: Tree, slot: str) -> tuple[Tree, Tree]:
    """A constant c and a rest such that tree = c × slot + rest. The slot may stay in the rest."""
    match tree:
        case str() if tree == slot:
            return 1.0, 0.0
        case Operation("+", terms):
            slopes, rests = zip(*(split(term, slot) for term in terms), strict=True)
            return total(*slopes), total(*rests)
        case Operation("negate", (inner,)):
            factor: Tree = -1.0
        case Operation("*", (factor, inner)) if is_constant(factor):
            pass
        case Operation("*", (inner, factor)) if is_constant(factor):
            pass
        case Operation("/", (inner, divisor)) if is_constant(divisor):
            factor = apply("/", 1.0, divisor)
        case _:
            return 0.0, tree
    slope, rest = split(inner, slot)
    return (0.0, tree) if slope == 0 else (product(factor, slope), product(factor, rest))


def factors(tree: Tree) -> tuple[float, tuple[str, ...]]:
    """A product's number, and a key that is the same for all that differ only in that number."""
    match tree:
        case float():
            return tree, ()
        case Operation("negate", (inner,)):
            number, key = factors(inner)
            return -number, key
        case Operation("*" | "/" as action, (left, right)):
            (a, above), (b, other) = factors(left), factors(right)
            if action == "*":
                return a * b, tuple(sorted(above + other))
            if b:
                return a / b, tuple(sorted((*above, *(f"1/{name}" for name in other))))
    return 1.0, (repr(tree),)
