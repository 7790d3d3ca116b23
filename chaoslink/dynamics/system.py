"""A system file, read and checked. Nothing here compiles, so loading is quick."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from math import isfinite
from pathlib import Path
from typing import Self

from chaoslink.dynamics import trees
from chaoslink.dynamics.equations import MAX_PARAMETERS as MAX_PARAMETERS
from chaoslink.dynamics.equations import MAX_STATES as MAX_STATES
from chaoslink.dynamics.equations import Equations as Equations
from chaoslink.dynamics.reading import hints
from chaoslink.dynamics.reading.assembly import assemble
from chaoslink.dynamics.reading.schema import SystemFile as SystemFile
from chaoslink.dynamics.reading.source import UNNAMED, SystemLike, as_string, is_text
from chaoslink.errors import InputError, printable, suggest
from chaoslink.textfile import MAX_BYTES, decode, parse_toml, read_text

CATALOGUE = Path(__file__).parent / "catalogue"


@dataclass(frozen=True)
class System:
    name: str
    text: str
    file: SystemFile
    equations: Equations
    states: tuple[str, ...]  # the file's, and then the phases that stand for t
    start: tuple[float, ...]
    parameters: Mapping[str, float]
    dt: float | None  # in stream time
    time_unit: float  # stream time per unit of model time
    weights: tuple[float, ...] = ()  # of a designed coupling, once it is part of the equations

    @property
    def p(self) -> tuple[float, ...]:
        """The parameters as kernels take them. The spare zero keeps the tuple from being empty."""
        return (*self.parameters.values(), 0.0, *self.weights)

    @property
    def turn(self) -> float:
        """By how much the output wraps if it is an angle, and else 0."""
        return abs(trees.evaluate(self.equations.turn, trees.slots("p", self.p)))

    @property
    def angles(self) -> tuple[str, ...]:
        """The file's states that wrap, declared or recognized."""
        return tuple(self.states[i] for i in self.equations.angles if i < len(self.file.equations))

    def index(self, parameter: str) -> int:
        """Where a parameter stands in `p`."""
        if parameter not in self.parameters:
            remedy = suggest(str(parameter), self.parameters)
            if parameter in self.file.parameters or parameter in self.file.definitions:
                remedy = "it is worked out from others, so name those"
            raise InputError(f"{self.name} has no parameter {printable(parameter)}; {remedy}")
        return list(self.parameters).index(parameter)

    def with_keys(self, changes: Mapping[str, object]) -> "System":
        """The system of the same file with other values of some keys. None leaves a key out."""
        changed = parse_system(as_string(self.file.dump() | dict(changes)), self.name)
        return replace(changed, parameters=self.parameters, time_unit=self.time_unit)

    def with_parameters(self, overrides: Mapping[str, float]) -> Self:
        for name, value in overrides.items():
            self.index(name)
            if not isfinite(value):
                raise InputError(f"the parameter {name} is {value}; it must be a finite number")
        changed = {name: float(value) for name, value in overrides.items()}
        return replace(self, parameters={**self.parameters, **changed})


@cache
def catalogue_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in CATALOGUE.glob("*.toml")))


def load_system(source: SystemLike, parameters: Mapping[str, float] | None = None) -> System:
    """A catalogue system by name, a system file by path, or such a file as text or as a mapping."""
    name = as_string(source)
    if name.lower() in (names := catalogue_names()):
        system = _from_catalogue(name.lower())
    elif is_text(name):
        system = _from_text(name)
    elif os.path.exists(name) or any(mark in name for mark in "./\\"):  # noqa: PTH110 (never raises)
        system = parse_system(read_text(name, "system file"), printable(name, 200))
    else:
        raise InputError(f"system is {printable(name)}, not a name or file; {suggest(name, names)}")
    return system.with_parameters(parameters or {})


@cache
def _from_catalogue(name: str) -> System:
    return parse_system(read_text(CATALOGUE / f"{name}.toml", "system file"), name)


def _from_text(text: str) -> System:
    if len(text) > MAX_BYTES:
        raise InputError(f"the system is over {MAX_BYTES:,} characters long; shorten it")
    system = parse_system(decode(text.encode(errors="replace")), UNNAMED)
    return replace(system, name=printable(system.file.name) or system.name)


@lru_cache(maxsize=64)
def parse_system(text: str, name: str) -> System:
    """The system that a file with this text holds."""
    try:
        table = parse_toml(text, name if name == UNNAMED else f"the system file {name}")
    except InputError as error:
        hint = hints.about_syntax(text, str(error))
        raise InputError(f"{name}: {hint}" if hint else str(error)) from None
    try:
        file = SystemFile.parse(table)
        equations, states, start, parameters = assemble(file)
    except RecursionError:
        raise InputError(f"{name}: an expression is nested too deeply; flatten it") from None
    except ValueError as error:
        raise InputError(f"{name}: {hints.about_table(table) or error}") from None
    return System(name, text, file, equations, states, start, parameters, file.dt, file.time_unit)
