"""repeater systems"""

import os
from typing import Annotated, Any

import typer

from chaoslink.dynamics.system import System, catalogue_names, load_system
from chaoslink.errors import InputError, printable
from chaoslink.learned import is_learned
from repeater.cli.options import Json
from repeater.cli.output import print_json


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
    """List the catalogue of systems, or show one of them."""
    if name and is_learned(name):
        raise InputError(f"{printable(name)} has no equations to show; name a system that has")
    names = [name] if name else list(catalogue_names())
    chosen = [load_system(each) for each in names]
    if compile:
        _compile_all(names)
    if as_json:
        print_json({"systems": [_facts(system) for system in chosen]})
    elif name:
        for line in chosen[0].text.expandtabs().splitlines():
            print(printable(line, len(line)))
    else:
        width = max(len(system.name) for system in chosen) + 2
        for system in chosen:
            file, driven = system.file, ", ".join(system.file.coupling)
            print(f"{system.name:{width}}{file.description}")
            print(f"{'':{width}}sends {file.output}, drives {driven}. {file.source}")


def _facts(system: System) -> dict[str, Any]:
    return system.file.model_dump(exclude={"format"}) | {"name": system.name}


def _compile_all(names: list[str]) -> None:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    workers = min(len(names), os.cpu_count() or 1, 4)
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        list(pool.map(_compile, names))


def _compile(name: str) -> None:
    from receiver.core import Receiver
    from sender.oscillator import Oscillator, OscillatorSettings

    Oscillator(OscillatorSettings(system=name))
    Receiver(name).estimator.prepare()
