import logging
import os
import sys
from contextlib import ExitStack, closing, redirect_stdout
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chaoslink.errors import InputError, printable
from chaoslink.readings.sources.serial_address import DEFAULT_BAUD
from chaoslink.stream.runtime import shutdown
from chaoslink.stream.runtime.node import Node, NodeSettings
from chaoslink.stream.transports.interface import TransportSettings
from repeater.cli.options import FlagGroup, Json, is_from_environment
from repeater.cli.output import print_json
from repeater.cli.standard_streams import OUTPUT_NAMES, require_open
from repeater.cli.summary import sum_up
from repeater.cli.tables import print_table
from repeater.flags import flag, variable
from repeater.live.job import LiveJob, is_live, live_job
from repeater.live.settings import LiveSourceSettings
from repeater.monitor.reporting.output_files import STANDARD_OUTPUT
from repeater.tables.paths import check_output
from repeater.tables.settings import FillSettings

if TYPE_CHECKING:
    from repeater.tables.result import FillResult

log = logging.getLogger(__name__)

Source = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE",
        help="A text, WAV, NPY or MAT file. Or live: - for standard input, "
        "serial://PORT?baud=115200, or mqtt://HOST/TOPIC, which may have wildcards.",
    ),
]
LiveTo = Annotated[
    str | None,
    typer.Option(
        "--to",
        metavar="ADDRESS",
        help="Live: publish each row as JSON on mqtt://HOST/TOPIC, with what the wildcards matched "
        "added to the topic.",
    ),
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
_LIVE = "Live source"
_NODE = FlagGroup(
    NodeSettings, ("telemetry", "subscribers", "monitors", "control", "until_end"), _LIVE
)
_BROKER = FlagGroup(
    TransportSettings, ("key", "allow", "peer_key", "private_network", "udp_secret_file"), "MQTT"
)


def fill(
    source: Source,
    out: Out = STANDARD_OUTPUT,
    to: LiveTo = None,
    plot: Plot = None,
    as_json: Json = False,
    *,
    settings: FillSettings,
    live: LiveSourceSettings,
    node_settings: Annotated[NodeSettings, _NODE],
    transport: Annotated[TransportSettings, _BROKER],
) -> None:
    """Fill the gaps in a file or in live readings, from both sides and across the channels.

    Every row and column comes back, with a row added for each one that the clock shows to be
    missing. NAME_sigma is each fill's error bar, and the column filled counts a row's fills.
    """
    out = STANDARD_OUTPUT if str(out) in OUTPUT_NAMES else out
    to = None if to == "-" or (to and not is_live(source) and is_from_environment("to", to)) else to
    if as_json and out == STANDARD_OUTPUT and not to:
        raise InputError("--json and the table both want standard output; give --out FILE")
    if not is_live(source):
        named = sorted({*live.model_fields_set, *node_settings.model_fields_set})
        typed = ["to"] if to else [name for name in named if variable(name) not in os.environ]
        if typed:
            raise InputError(
                f"{flag(typed[0])} is for a live source; to play a file, write - < FILE"
            )
        _fill_file(Path(source), out, plot, as_json, settings)
        return
    if plot:
        raise InputError("--plot needs the whole table; give a file, or /dev/stdin for a pipe")
    if to and out != STANDARD_OUTPUT:
        raise InputError("--to and --out are two outputs; give one of them")
    if not to:
        check_output(out, Path("/dev/stdin") if source == "-" else None)
    job = live_job(source, to or out, settings, live, transport)
    _warn_of_suffix(out)
    _fill_live(job, node_settings, as_json)


def _warn_of_suffix(out: Path) -> None:
    if out.suffix.lower() not in _TEXT_SUFFIXES:
        log.warning(
            "%s gets CSV; only a name that ends in .jsonl gets another", printable(out, 200)
        )


def _fill_live(job: LiveJob, node_settings: NodeSettings, as_json: bool) -> None:
    from repeater.live.state_folder import StateFolder

    if job.source is None:
        require_open({"sensor": "-"})
    if job.target == STANDARD_OUTPUT:
        require_open({"out": "-"})
    node = Node("fill", node_settings, job.transport)
    with ExitStack() as stack:
        path = job.live.state
        folder = stack.enter_context(closing(StateFolder(path))) if path else None
        shutdown.watch()
        from repeater.live.node import fill_live  # loads the compiler, so after the checks

        status = node.run(partial(fill_live, job=job, folder=folder))
    rows, series, added, filled, left = (
        int(status.get(key, 0)) for key in ("rows", "series", "added", "filled", "left")
    )
    summary = (
        f"passed on {rows:,} rows of {series:,} series, added {added:,} and filled {filled:,} cells"
    )
    sum_up(node, status, as_json, summary + f"; left {left:,} missing rows" * bool(left))


def _fill_file(
    source: Path, out: Path, plot: Path | None, as_json: bool, settings: FillSettings
) -> None:
    if source.is_char_device():
        raise InputError(
            f"{printable(source)} is a device; for a serial port, write "
            f"serial://{printable(source)}?baud={DEFAULT_BAUD}"
        )
    check_output(out, source)
    if plot:
        check_output(plot, source, "plot")
        if plot.resolve() == out.resolve():
            raise InputError("--plot and --out are the same file; give another --plot")
    _warn_of_suffix(out)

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
