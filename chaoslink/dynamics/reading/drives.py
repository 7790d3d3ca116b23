"""Replaces time by the phases of the drives, which are states that turn at a fixed rate.

So a driven system is autonomous and bounded like any other, and a receiver can look for the phases.
Each frequency has a phase of its own, which its series of harmonics shares. A lone high multiple
does not: it would fit at many values of the shared phase, and hold a search at a wrong one.
"""

from collections.abc import Iterable, Iterator, Sequence

from chaoslink.dynamics import trees
from chaoslink.dynamics.expression import Operation, Tree

PERIODIC = ("sin", "cos", "tan")
_WIDEST_GAP = 2  # between harmonics of one series, as between those of a square wave


def replace_time(parts: Sequence[Tree], first: int) -> tuple[list[Tree], list[Tree]]:
    """The trees over phases from x[first] on, and their rates. Time stays outside drives."""
    highest = _series(_frequencies(parts))
    rates = list(highest)

    def in_phase(part: Tree) -> Tree:
        if not (isinstance(part, Operation) and part.action in PERIODIC):
            return part
        rate, rest = trees.split(part.operands[0], trees.TIME)
        for k, known in enumerate(rates):
            if 0 < abs(multiple := _multiple(rate, known)) <= highest[known]:
                phase = trees.product(multiple, f"x[{first + k}]")
                return Operation(part.action, (trees.total(phase, rest),))
        return part

    return [trees.rewrite(part, in_phase) for part in parts] if rates else list(parts), rates


def _series(frequencies: Iterable[Tree]) -> dict[Tree, float]:
    """The fundamental of each series of harmonics, and its highest multiple."""
    highest: dict[Tree, float] = {}
    for rate in sorted(frequencies, key=lambda rate: abs(trees.factors(rate)[0])):
        for known, top in highest.items():
            if 0 < (multiple := abs(_multiple(rate, known))) <= top + _WIDEST_GAP:
                highest[known] = multiple
                break
        else:
            highest[rate] = 1.0
    return highest


def _frequencies(parts: Sequence[Tree]) -> Iterator[Tree]:
    for tree in parts:
        if trees.TIME in trees.variables(tree):
            for part, _ in trees.walk(tree):
                if isinstance(part, Operation) and part.action in PERIODIC:
                    rate = trees.split(part.operands[0], trees.TIME)[0]
                    yield from [rate] if trees.factors(rate)[0] else []


def _multiple(rate: Tree, base: Tree) -> float:
    """The whole number of times that `rate` is `base` whatever the parameters are, or else 0."""
    (a, key), (b, base_key) = trees.factors(rate), trees.factors(base)
    return whole(a / b) if key == base_key else 0.0


def whole(number: Tree) -> float:
    """The number if it is a whole one but for rounding, or else 0."""
    if isinstance(number, float) and abs(number) < 1e6 and abs(number - round(number)) < 1e-12:
        return float(round(number))
    return 0.0
