import logging
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chaoslink.errors import InputError, printable
from repeater.cli.options import Json
from repeater.cli.output import print_json
from repeater.cli.standard_streams import OUTPUT_NAMES
from repeater.cli.tables import print_table
from repeater.monitor.reporting.output_files import STANDARD_OUTPUT
from repeater.tables.paths import check_output
from repeater.tables.settings import FillSettings

if TYPE_CHECKING:
    from repeater.tables.result import FillResult

log = logging.getLogger(__name__)

TableFile = Annotated[
    str,
    typer.Argument(metavar="FILE", help="A text, WAV, NPY or MAT file; or - for standard input."),
]
Out = Annotated[
    Path,
    typer.Option(
        metavar="FILE",
        help="Where the table goes: as CSV, or as JSON Lines if the name ends in .jsonl. "
        "Default: standard output.",
        show_default=False,
    ),
]
Plot = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Draw the fills and their bands in a PNG, SVG or PDF file."),
]

_TEXT_SUFFIXES = ("", ".csv", ".jsonl", ".txt")


def fill(
    file: TableFile,
    out: Out = STANDARD_OUTPUT,
    plot: Plot = None,
    as_json: Json = False,
    *,
    settings: FillSettings,
) -> None:
    """Fill the gaps in a table of readings, from both sides and across its channels.

    Every row and column comes back, with a row added for each one that the clock shows to be
    missing. NAME_sigma is each fill's error bar, and the column filled counts a row's fills.
    """
    if scheme := re.match(r"([a-z]{2,9})://", file):
        raise InputError(f"fill reads no {scheme[1]}:// address; save the readings in a file")
    source = Path("/dev/stdin" if file == "-" else file)
    if source.is_char_device():
        raise InputError(f"{printable(source)} is a device; give a file, or pipe the table in")
    out = STANDARD_OUTPUT if str(out) in OUTPUT_NAMES else out
    if as_json and out == STANDARD_OUTPUT:
        raise InputError("--json and the table both want standard output; give --out FILE")
    check_output(out, source)
    if plot:
        check_output(plot, source, "plot")
        if plot.resolve() == out.resolve():
            raise InputError("--plot and --out are the same file; give another --plot")
    if out.suffix.lower() not in _TEXT_SUFFIXES:
        log.warning(
            "%s gets CSV; only a name that ends in .jsonl gets another", printable(out, 200)
        )

    from repeater.tables.filling import fill_with  # loads the compiler, so after the checks

    done = fill_with(source, settings, shown=True)
    done.save(out)
    if plot:
        done.plot(plot)
    if as_json:
        print_json(done.summary() | {"out": out, "plot": plot})
        return
    sys.stdout.flush()
    with redirect_stdout(sys.stderr if out == STANDARD_OUTPUT else sys.stdout):
        _print(done)
        if written := [printable(path, 200) for path in (out, plot) if path and path != Path("-")]:
            print(f"wrote {' and '.join(written)}")


def _print(done: "FillResult") -> None:
    headings = ["channel", "readings", "filled", "left", "error", "line's error", "mostly by"]
    rows = [
        [
            printable(channel.name, 40),
            *(f"{count:,}" for count in (channel.readings, channel.filled, channel.left)),
            *("" if x is None else f"{x:.3g}" for x in (channel.error, channel.line_error)),
            channel.method or "",
        ]
        for channel in done.channels
    ]
    print_table(headings, rows)
    if any(channel.error is not None for channel in done.channels):
        print("errors are in each channel's units, on readings that were hidden as a test")
    summary = done.summary()
    series = f" in {summary['series']:,} series" if summary["series"] > 1 else ""
    print(f"rows: {summary['rows']:,}{series}, of which {done.added:,} added")
