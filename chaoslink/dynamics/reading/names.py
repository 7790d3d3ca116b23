"""What each name in a system file stands for: a state, a parameter, a definition, or time."""

import math
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter

from chaoslink.dynamics import trees
from chaoslink.dynamics.expression import MAX_LENGTH, Tree, parse, words
from chaoslink.dynamics.reading.schema import SystemFile
from chaoslink.errors import InputError, printable

# Of an expression with its definitions written out. Each can double the size of the one before.
_MOST_PARTS, _DEEPEST = 5000, 100


class Scope:
    """A parameter that is worked out from others counts as a definition, and so follows them."""

    def __init__(self, file: SystemFile) -> None:
        _check_names(file)
        named = {*file.equations, *file.parameters, *file.definitions}
        derived = {
            name: text
            for name, text in file.parameters.items()
            if isinstance(text, str) and (named - {name}) & set(words(text[:MAX_LENGTH]))
        }
        self._has_definitions = False
        self.slots: dict[str, Tree] = {}
        self.parameters: dict[str, float] = {}
        self.parameters = {
            name: self.number(f"parameters.{name}", value)
            for name, value in file.parameters.items()
            if name not in derived
        }
        self.slots |= {name: f"x[{i}]" for i, name in enumerate(file.equations)}
        self.slots |= {name: f"p[{j}]" for j, name in enumerate(self.parameters)}
        if "t" not in named:
            self.slots["t"] = trees.TIME
        texts = {name: str(text) for name, text in (derived | file.definitions).items()}
        self._has_definitions = bool(texts)
        for name in _in_order(texts):
            if name in derived:
                self.slots[name] = self.constant(f"parameters.{name}", texts[name])
            else:
                self.slots[name] = self.tree(f"definitions.{name}", texts[name])

    def tree(self, key: str, text: str | float) -> Tree:
        try:
            tree = parse(str(text), self.slots)
        except ValueError as error:
            raise refusal(key, text, str(error)) from None
        for count, (_, depth) in enumerate(trees.walk(tree) if self._has_definitions else ()):
            if count > _MOST_PARTS or depth > _DEEPEST:
                remedy = "with its definitions written out it is too large; simplify them"
                raise refusal(key, text, remedy)
        return tree

    def coupling(self, key: str, text: str | float) -> Tree:
        """It is a constant if it can be one: 2*e is a number, even beside a state named e."""
        with suppress(ValueError):
            slots = {name: slot for name, slot in self.slots.items() if name in self.parameters}
            return parse(str(text), slots)
        return self.tree(key, text)

    def constant(self, key: str, text: str | float) -> Tree:
        if not trees.is_constant(tree := self.tree(key, text)):
            remedy = "it must be constant; what depends on a state or on t goes in [definitions]"
            raise refusal(key, text, remedy)
        return tree

    def number(self, key: str, text: str | float) -> float:
        value = text if isinstance(text, float) else self.value(self.constant(key, text))
        if not math.isfinite(value):
            raise refusal(key, text, "it is too large or undefined; correct the numbers")
        return value

    def value(self, constant: Tree) -> float:
        return trees.evaluate(constant, trees.slots("p", list(self.parameters.values())))


def refusal(key: str, text: str | float, remedy: str) -> InputError:
    return InputError(f'{printable(key)} is "{printable(text, 60)}": {remedy}')


def _check_names(file: SystemFile) -> None:
    kinds: dict[str, str] = {}
    tables = {"state": file.equations, "parameter": file.parameters, "definition": file.definitions}
    for kind, names in tables.items():
        for name in names:
            if not name.isidentifier():
                raise InputError(f"{printable(name)} is not a name; use letters, digits and _")
            if kinds.setdefault(name, kind) != kind:
                raise InputError(
                    f"{printable(name)} is both a {kinds[name]} and a {kind}; rename one"
                )


def _in_order(texts: dict[str, str]) -> list[str]:
    """Each definition after those that it uses."""
    uses = {name: texts.keys() & words(text[:MAX_LENGTH]) for name, text in texts.items()}
    try:
        return list(TopologicalSorter({k: sorted(v) for k, v in uses.items()}).static_order())
    except CycleError as error:
        circle = printable(" needs ".join(reversed(error.args[1])))
        raise InputError(f"the definitions go in a circle: {circle}; break it") from None
