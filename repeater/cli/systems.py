"""repeater systems"""

import os
from typing import Annotated, Any

import typer

from chaoslink.dynamics.system import System, catalogue_names, load_system
from chaoslink.errors import InputError, printable
from chaoslink.learned import is_learned
from repeater.cli.options import Json
from repeater.cli.output import log_compiling, print_json


def systems(
    name: Annotated[
        str | None,
        typer.Argument(help="Print this system's file, to copy and edit.", show_default=False),
    ] = None,
    compile: Annotated[
        bool, typer.Option("--compile", help="Compile now, so that nodes start at once later.")
    ] = False,
    as_json: Json = False,
) -> None:
    """List the catalogue of systems, or show one of them.

    A file is checked too. It exits with 2 if the orbit runs off to infinity or never moves.
    """
    if name and is_learned(name):
        raise InputError(f"{printable(name)} has no equations to show; name a system that has")
    names = [name] if name else list(catalogue_names())
    chosen = [load_system(each) for each in names]
    if compile:
        log_compiling()
        _compile_all(names)
    designed = _examine(chosen[0]) if name and not _is_known_to_synchronize(chosen[0]) else None
    if as_json:
        print_json({"systems": [_facts(system, designed) for system in chosen]})
    elif name:
        for line in (*chosen[0].text.expandtabs().splitlines(), *_remark(chosen[0], designed)):
            print(printable(line, len(line)))
    else:
        width = max(len(system.name) for system in chosen) + 2
        for system in chosen:
            file = system.file
            driven = f"drives {', '.join(file.coupling)}" if file.coupling else "coupling designed"
            print(f"{system.name:{width}}{file.description}")
            print(f"{'':{width}}sends {file.output}, {driven}. {file.source}")


def _is_known_to_synchronize(system: System) -> bool:
    """The catalogue's own couplings do, so showing those needs no compiler."""
    return system.file.coupling is not None and any(
        system.text == load_system(name).text for name in catalogue_names()
    )


def _examine(system: System) -> dict[str, float | str] | None:
    """Warn and refuse as a receiver would. Returns the coupling, if it had to be designed."""
    from chaoslink.dynamics.attractor import default_dt
    from chaoslink.dynamics.coupling.design import coupling_table
    from receiver.model.advice import warn_of_model
    from receiver.model.stable_range import survey

    dt = default_dt(system)
    warn_of_model(system, survey(system, dt / system.time_unit), dt)
    return coupling_table(system) if system.file.coupling is None else None


def _remark(system: System, designed: object) -> list[str]:
    if not designed:
        return []
    from receiver.model.advice import coupling_lines

    heading = "Designed from the model. To keep it as it is, put this at the top of the file:"
    return ["", *(f"# {line}" for line in (heading, *coupling_lines(system)))]


def _facts(system: System, designed: object) -> dict[str, Any]:
    return system.file.model_dump(exclude={"format"}) | {
        "name": system.name,
        "coupling": designed or system.file.coupling,
        "designed": system.file.coupling is None,
        "angles": system.angles,
        "parameters": system.parameters,
        "start": {name: system.start[system.states.index(name)] for name in system.file.start},
    }


def _compile_all(names: list[str]) -> None:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    from receiver.filling.stream import compile_filling

    compile_filling()
    _compile(names[0])  # with all that the systems share
    if len(names) == 1:
        return
    workers = min(len(names) - 1, os.cpu_count() or 1, 4)
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        list(pool.map(_compile, names[1:]))


def _compile(name: str) -> None:
    from receiver.core import prepare
    from receiver.settings import ReceiverSettings
    from sender.oscillator import Oscillator, OscillatorSettings

    prepare(ReceiverSettings(system=name))
    Oscillator(OscillatorSettings(system=name))
