"""Warnings about a model that runs, but may not do what its user hopes."""

import json
import warnings
from contextlib import suppress

import tomli_w

from chaoslink.dynamics.attractor import study
from chaoslink.dynamics.coupling.design import coupling_table
from chaoslink.dynamics.system import System
from chaoslink.errors import InputError, ModelWarning
from receiver.model.stable_range import StabilityCurve, survey

_FEWEST_SAMPLES = 4  # in a period; with fewer, dt is more likely wrong than meant


def warn_of_model(
    system: System, stability: StabilityCurve, dt: float, uses_coupling: bool = True
) -> None:
    shape, problems = study(system), []
    per_period = shape.period * system.time_unit / dt
    if not shape.chaotic:
        motion = "comes to rest" if shape.at_rest else "is periodic"
        problems.append(f"is not chaotic: its model {motion}; check or fit its parameters")
    if per_period < _FEWEST_SAMPLES:
        problems.append(f"gets {per_period:.2g} samples an oscillation; check dt and time_unit")
    elif not stability.ranges() and (uses_coupling or system.file.coupling is not None):
        problems.append(better_coupling(system, dt))
    for problem in problems:
        warnings.warn(f"{system.name} {problem}", ModelWarning, stacklevel=2)


def better_coupling(system: System, dt: float) -> str:
    """The rest of a sentence about a system whose coupling cannot synchronize it."""
    if system.file.coupling is not None:
        with suppress(InputError):
            free = system.with_keys({"coupling": None})
            if survey(free, dt / system.time_unit).ranges():
                return (
                    "has no γ that synchronizes it through its coupling; leave that out, "
                    f"or write: {' and '.join(coupling_lines(free))}"
                )
    return (
        "has no γ that synchronizes it, even through a designed coupling; only the Kalman "
        "estimator will do: use --law kalman"
    )


def coupling_lines(system: System) -> list[str]:
    """Lines of TOML that state its coupling, and the angles that only then need stating."""
    entries = (tomli_w.dumps({k: v}).strip() for k, v in coupling_table(system).items())
    lines = [f"coupling = {{ {', '.join(entries)} }}"]
    if set(system.angles) - set(system.file.angles):
        lines.append(f"angles = {json.dumps(system.angles, ensure_ascii=False)}")
    return lines
