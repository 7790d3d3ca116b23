import logging
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from chaoslink.errors import InputError, printable
from repeater.cli import scenario_flags as flags
from repeater.cli.bare_shares import explain_bare_shares
from repeater.cli.options import FlagGroup, Json
from repeater.cli.output import print_json
from repeater.cli.tables import print_table
from repeater.lab.settings import WorkerSettings
from repeater.lab.statistics import Proportion
from repeater.lab.sweep import files
from repeater.lab.sweep.axes import show
from repeater.lab.sweep.core import Sweep, by_name, run_sweep
from repeater.lab.sweep.criterion import Criterion
from repeater.lab.sweep.result import point_figures
from repeater.lab.sweep.settings import SweepSettings
from repeater.lab.sweep.shown import Shown, shown_figures
from repeater.link.settings import LinkSettings
from repeater.monitor.reporting.figure_settings import FigureSettings
from repeater.monitor.reporting.formatting import spoken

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
    typer.Option(metavar="SETTING=FROM:TO", help="Find the breaking point, as loss=0%:100%."),
]
Out = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="PATH",
        help="A CSV, JSON, PNG, SVG or PDF file, or a folder for all with every run. Can repeat.",
    ),
]
_MOST_EXPLAINED = 10  # values of one setting that are checked for a bare share
_USUAL = files.FileOptions(files.CsvSettings(), FigureSettings())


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
    look: Annotated[FigureSettings, FlagGroup(title="Files")] = _USUAL.figure,
    table: Annotated[files.CsvSettings, FlagGroup(title="Files")] = _USUAL.csv,
) -> None:
    """Simulate a scenario at every combination of some settings, over many seeds.

    Gives the share of runs that end locked, the availability, the time to lock and the error.
    --panels chooses others, for the table too: mean_error, peak_error, wire_error, and
    longest_outage, which is the longest time without lock.
    An interrupted sweep goes on from where it was when the same command is given again.
    """
    given = (chain, sender, oscillator, link, receiver, relay)
    scenario = flags.given_scenario(name, assignments, *given)
    for path in out or ():
        files.prepare(path)
    layout, varied = (
        files.FileOptions(table, look),
        by_name("vary", vary) | by_name("bisect", bisect),
    )
    layout.check(varied, Criterion.parse(settings.expect))
    explain = partial(explain_bare_shares, [*scenario.links, *_varied_links(varied)])
    result = run_sweep(scenario, vary, bisect, settings, workers, accepted=explain)
    try:
        written = [str(file) for path in out or () for file in files.save(result, path, layout)]
    finally:  # a full disk must not cost the result
        if as_json:
            print_json(result.dump())
        else:
            _print(result, look)
    if written:
        log.info("wrote %s", ", ".join(written))
    if escaped := int(result.runs["escaped"].sum()):
        log.warning("in %d runs the sender ran off to infinity; they count as not locked", escaped)


def _varied_links(varied: Mapping[str, str]) -> Iterator[LinkSettings]:
    """A link with each value that a link's setting takes. Bad ones are left for the sweep."""
    for name, text in varied.items():
        for value in re.split("[,;]", ",".join(text.split(":")[:2]))[:_MOST_EXPLAINED]:
            with suppress(InputError):
                yield LinkSettings.parse({name.rpartition(".")[2]: value})


def _print(result: Sweep, look: FigureSettings) -> None:
    names = [printable(name) for name in result.measured[0].values]
    shown = shown_figures(look, result.criterion)
    headings = [
        spoken(name).replace("_", " ")
        + (" (95% interval)" if figure.kind == "runs" else " (p10 to p90)")
        for name, figure in shown.items()
    ]
    rows = []
    for point in result.measured:
        figures = point_figures(point, result.criterion)
        cells = [_cell(figures, name, figure) for name, figure in shown.items()]
        rows.append([*map(show, point.values.values()), str(len(point.runs)), *cells])
    print_table([*names, "runs", *headings], rows)
    if result.brackets:
        print()
    for bracket in result.brackets:
        others = "".join(f"{printable(key)} {show(v)}: " for key, v in bracket.others.items())
        texts, name = {key: t and show(t) for key, t in bracket.texts().items()}, names[-1]
        subject = f"{others}{result.criterion}"
        if bracket.middle is None:
            print(f"{subject} {'holds' if texts['holds'] else 'breaks'} at both ends of {name}")
        else:
            print(f"{subject} holds at {name} {texts['holds']} and breaks at {texts['breaks']}")


def _cell(figures: dict[str, Any], name: str, figure: Shown) -> str:
    middle, low, high = (figures[name + end] for end in ("", *figure.band))
    if figure.kind in ("runs", "share"):
        return str(Proportion(middle, low, high))
    form = ".4g" if figure.kind == "time" else ".2g"
    return "never" if math.isnan(middle) else f"{middle:{form}} ({low:{form}} to {high:{form}})"
