import logging
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from chaoslink.errors import printable
from repeater.cli import scenario_flags as flags
from repeater.cli.options import Json
from repeater.cli.output import print_json
from repeater.cli.tables import print_table
from repeater.lab.results import summarize
from repeater.lab.settings import WorkerSettings
from repeater.lab.statistics import share
from repeater.lab.sweep import files
from repeater.lab.sweep.axes import show
from repeater.lab.sweep.core import Sweep, run_sweep
from repeater.lab.sweep.settings import SweepSettings

log = logging.getLogger(__name__)

Vary = Annotated[
    list[str] | None,
    typer.Option(
        metavar="SETTING=VALUES",
        help="A range, as loss=0%:90%:10 or beta=0.01:1:5:log, or a list, as snr=10dB,off. "
        "Can repeat.",
    ),
]
Bisect = Annotated[
    str | None,
    typer.Option(metavar="SETTING=FROM:TO", help="Find where lock breaks, as loss=0%:100%."),
]
Out = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="PATH",
        help="A CSV, JSON, PNG, SVG or PDF file, or a folder for all with every run. Can repeat.",
    ),
]


def sweep(
    name: flags.ScenarioName = None,
    vary: Vary = None,
    bisect: Bisect = None,
    assignments: flags.Assignments = None,
    out: Out = None,
    as_json: Json = False,
    *,
    settings: SweepSettings,
    workers: WorkerSettings,
    chain: flags.ChainFlags,
    sender: flags.SenderFlags,
    oscillator: flags.OscillatorFlags,
    link: flags.LinkFlags,
    receiver: flags.ReceiverFlags,
    relay: flags.RelayFlags,
) -> None:
    """Simulate a scenario at every combination of some settings, over many seeds.

    Gives the share of runs that end locked, the time to lock and the error. An interrupted sweep
    goes on from where it was when the same command is given again.
    """
    given = (chain, sender, oscillator, link, receiver, relay)
    scenario = flags.given_scenario(name, assignments, *given)
    for path in out or ():
        files.prepare(path)
    result = run_sweep(scenario, vary, bisect, settings, workers)
    try:
        written = [str(file) for path in out or () for file in result.save(path)]
    finally:  # a full disk must not cost the result
        if as_json:
            print_json(result.dump())
        else:
            _print(result)
    if written:
        log.info("wrote %s", ", ".join(written))
    if escaped := int(result.runs["escaped"].sum()):
        log.warning("in %d runs the sender ran off to infinity; they count as not locked", escaped)


def _print(result: Sweep) -> None:
    names = [printable(name) for name in result.measured[0].values]
    headings = ("runs", "locked (95% interval)", "lock time (p10 to p90)", "error (p10 to p90)")
    rows = []
    for values, runs in result.measured:
        figures = summarize(runs)
        spreads = _spread(figures, "lock_time", ".4g"), _spread(figures, "error", ".2g")
        rows.append(
            [*map(show, values.values()), str(len(runs)), str(share(runs["locked"])), *spreads]
        )
    print_table([*names, *headings], rows)
    if result.brackets:
        print()
    for bracket in result.brackets:
        others = "".join(f"{printable(key)} {show(v)}: " for key, v in bracket.others.items())
        texts, name = {key: t and show(t) for key, t in bracket.texts().items()}, names[-1]
        if bracket.middle is None:
            print(f"{others}lock {'holds' if texts['holds'] else 'breaks'} at both ends of {name}")
        else:
            print(f"{others}lock holds at {name} {texts['holds']} and breaks at {texts['breaks']}")


def _spread(figures: dict[str, Any], name: str, form: str) -> str:
    middle, low, high = (figures[name + end] for end in ("", "_p10", "_p90"))
    return "never" if math.isnan(middle) else f"{middle:{form}} ({low:{form}} to {high:{form}})"
