"""Finds the states that are angles, and wraps an output that is one."""

import math
import random
from collections.abc import Iterable, Mapping, Sequence

from chaoslink.dynamics import trees
from chaoslink.dynamics.expression import Operation, Tree
from chaoslink.dynamics.reading.drives import PERIODIC, whole

_TESTED_POINTS = 16


def is_recognized(slot: str, field: Sequence[Tree], output: Tree) -> bool:
    """Whether the state stands only in sines and the like, a whole number of times.

    In the output it may also stand by itself.
    """
    parts = (*field, trees.split(output, slot)[1])
    return slot in trees.variables(*parts) and all(_is_periodic(part, slot) for part in parts)


def _is_periodic(tree: Tree, slot: str) -> bool:
    if not isinstance(tree, Operation):
        return tree != slot
    if tree.action in PERIODIC:
        multiple, rest = trees.split(tree.operands[0], slot)
        return (multiple == 0 or whole(multiple) != 0) and _is_periodic(rest, slot)
    return all(_is_periodic(operand, slot) for operand in tree.operands)


def repeats(tree: Tree, slot: str, parameters: Mapping[str, float]) -> bool:
    """Whether a turn of a declared angle leaves the value as it is, at some arbitrary points."""
    draw, names = random.Random(0), sorted(trees.variables(tree))
    for _ in range(_TESTED_POINTS if slot in names else 0):
        values = {name: draw.uniform(-3, 3) for name in names} | dict(parameters)
        here = trees.evaluate(tree, values)
        there = trees.evaluate(tree, values | {slot: values[slot] + math.tau})
        if abs(here - there) > 1e-7 * (abs(here) + abs(there)) + 1e-12:
            return False
    return True


def wrap_output(output: Tree, angles: Iterable[str]) -> tuple[Tree, Tree] | None:
    """h with its angles brought within ±π, and by how much it then wraps: 0 if it has none.

    None if there is no such amount, as for θ₁ + 0.3 θ₂.
    """
    slopes, rest = {}, output
    for slot in angles:
        slope, remainder = trees.split(rest, slot)
        if slope != 0:
            slopes[slot], rest = slope, remainder
    if not slopes:
        return output, 0.0
    unit = min(slopes.values(), key=lambda slope: abs(trees.factors(slope)[0]))
    (size, key), terms = trees.factors(unit), []
    for slot, slope in slopes.items():
        number, own_key = trees.factors(slope)
        if not (size and own_key == key and (multiple := whole(number / size))):
            return None
        terms.append(trees.product(multiple, slot))
    wrapped = trees.product(unit, Operation("wrap", (trees.total(*terms),)))
    return trees.total(wrapped, rest), trees.product(math.tau, unit)
