"""The user's system with its gain, offset and coupling made into further parameters.

Parameters are run-time values, so the whole fit and the receivers that test it share one
compilation. The file that the user gets has those values folded back in as plain numbers.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import tomli_w

from chaoslink.dynamics.jit.vectors import Vector
from chaoslink.dynamics.system import System, parse_system

GAIN, OFFSET, TIME_UNIT = "gain__", "offset__", "time_unit__"
SCALES = (GAIN, OFFSET, TIME_UNIT)
OWN_COUPLING = "keep__"  # multiplies the user's own coupling
DIGITS = 7  # significant ones in the fitted file: more than any fit determines

Values = Mapping[str, float]
"""Every parameter of the opened system, and TIME_UNIT."""


def added_coupling(state: str) -> str:
    """The parameter that is added to a state's coupling."""
    return f"push__{state}"


def rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


@dataclass(frozen=True)
class Template:
    original: System
    opened: System

    @classmethod
    def of(cls, system: System) -> "Template":
        file, added = system.file, {GAIN: 1.0, OFFSET: 0.0, OWN_COUPLING: 1.0}
        changes: dict[str, object] = {"output": f"{GAIN}*({file.output}) + {OFFSET}"}
        if file.coupling is not None:  # else one is designed for whatever values are found
            added |= {added_coupling(s): 0.0 for s in file.equations}
            changes["coupling"] = {
                s: f"{OWN_COUPLING}*({file.coupling.get(s, 0)}) + {added_coupling(s)}"
                for s in file.equations
            }
        changes["parameters"] = {**file.parameters, **system.parameters, **added}
        return cls(system, parse_system(tomli_w.dumps(file.dump() | changes), system.name))

    @property
    def given(self) -> dict[str, float]:
        return {**self.opened.parameters, TIME_UNIT: self.opened.time_unit}

    @property
    def unknowns(self) -> list[str]:
        return [*self.original.parameters, *SCALES]

    def label(self, name: str) -> str:
        """An unknown's name for the user, whose own parameter may be called gain or offset."""
        if name not in SCALES:
            return name
        plain = name.removesuffix("__")
        return f"output_{plain}" if plain in self.original.parameters else plain

    def p(self, values: Values) -> Vector:
        return (*(float(values[name]) for name in self.opened.parameters), 0.0)

    def system(self, values: Values, start: Vector) -> System:
        parameters = {name: float(values[name]) for name in self.opened.parameters}
        return replace(self.opened, parameters=parameters, start=start, time_unit=values[TIME_UNIT])

    def opened_text(self, values: Values, start: Vector) -> str:
        return tomli_w.dumps(self._table(self.opened, values, start))

    def folded_text(self, values: Values, start: Vector, dt: float, remark: str) -> str:
        """The fitted system file, under a comment."""
        file, gain, offset = self.original.file, values[GAIN], values[OFFSET]
        output = file.output if file.output.isidentifier() else f"({file.output})"
        output = file.output if gain == 1 else f"{gain!r}*{output}"
        if offset:
            output += f" {'-' if offset < 0 else '+'} {abs(offset)!r}"
        table = self._table(self.original, values, start) | {"output": output, "dt": dt}
        if file.coupling is not None:
            table["coupling"] = self._folded_coupling(file.coupling, values)
        return f"# {remark}\n{tomli_w.dumps(table)}"

    def _folded_coupling(
        self, given: Mapping[str, float | str], values: Values
    ) -> dict[str, float | str]:
        coupling: dict[str, float | str] = {}
        for state in self.original.file.equations:
            own = given.get(state, 0) if values[OWN_COUPLING] else 0
            if isinstance(own, str):
                coupling[state] = (
                    own if values[OWN_COUPLING] == 1 else f"{values[OWN_COUPLING]!r}*({own})"
                )
            elif weight := values[OWN_COUPLING] * own + values[added_coupling(state)]:
                coupling[state] = rounded(weight)
        return coupling

    @staticmethod
    def _table(system: System, values: Values, start: Vector) -> dict[str, Any]:
        table = system.file.dump()
        del table["equations"]
        return table | {
            "time_unit": values[TIME_UNIT],
            "start": dict(zip(system.file.equations, start, strict=False)),
            "parameters": system.file.parameters | {n: values[n] for n in system.parameters},
            "equations": system.file.equations,
        }
