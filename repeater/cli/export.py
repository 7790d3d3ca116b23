import logging
from pathlib import Path
from typing import Annotated

import typer

from chaoslink.errors import InputError, printable, suggest
from repeater.monitor.reporting import output_files
from repeater.monitor.reporting.export import TABLES, WRITERS, choose_columns, pieces
from repeater.monitor.storage.copying import require_unused, write_copy
from repeater.monitor.storage.reader import RunRecord, read_record

log = logging.getLogger(__name__)

Run = Annotated[Path, typer.Argument(metavar="RUN", help="A record.")]
Out = Annotated[
    Path | None,
    typer.Option(help="A .csv, .npz, .jsonl, .toml or .db file. Default: standard output."),
]
Format = Annotated[
    str | None,
    typer.Option("--format", help="csv, npz, jsonl, toml or db. Default: as --out ends."),
]
Which = Annotated[str, typer.Option(help=f"What to write: {', '.join(TABLES)}.")]
Only = Annotated[str | None, typer.Option(help="Write this node's rows alone.")]
Columns = Annotated[
    str | None,
    typer.Option(metavar="NAMES", help="Other columns, as seq,t,estimate,sigma,source."),
]


def export(
    run: Run,
    out: Out = None,
    form: Format = None,
    table: Which = "samples",
    node: Only = None,
    columns: Columns = None,
) -> None:
    """Write a record's samples, or another of its tables, as CSV, NPZ or JSON Lines.

    As TOML it is the scenario that repeats the run, with every change that was made while it ran.
    As .db it is a copy of the record. A record that is still being written is read as it stands.
    """
    form = output_files.choose_format(out, form, (*WRITERS, "toml", "db"))
    if form == "db":
        if (table, node, columns) != ("samples", None, None):
            raise InputError("a copy holds the whole record; drop --table, --node and --columns")
        _copy(run, out)
        return
    if table not in TABLES:
        raise InputError(f"table is {printable(table)}; {suggest(table, TABLES)}")
    if form == "toml" and columns is not None:
        raise InputError("a scenario has no columns; drop --columns, or choose another format")
    names = choose_columns(table, columns)
    out = out or (run.with_suffix(".npz") if form == "npz" else output_files.STANDARD_OUTPUT)
    with read_record(run, slowly=True) as record:
        if form == "toml":
            from repeater.rig.replay import replay

            text = replay(record).text
            with output_files.writing(out, [run]) as file:
                file.write(text.encode())
        else:
            rows = pieces(record, table, node)
            if table == "samples":
                _warn_of_the_window(record, node)
            with output_files.writing(out, [run]) as file:
                WRITERS[form](file, names, rows)
    if out != output_files.STANDARD_OUTPUT:
        log.info("wrote %s", out)


def _copy(run: Path, out: Path | None) -> None:
    if out is None:
        raise InputError("a copy needs a name; add --out FILE, or --out - for standard output")
    piped = out == output_files.STANDARD_OUTPUT or out.is_fifo() or out.is_char_device()
    if not piped:
        require_unused(out)
    with output_files.writing(out, [run]) as file:
        write_copy(run, file, None if piped else out.parent)
    if not piped:
        log.info("wrote %s", out)


def _warn_of_the_window(record: RunRecord, node: str | None) -> None:
    nodes = [node] if node else record.nodes
    kept, ever = (sum(record.count(name, kept=kept) for name in nodes) for kept in (True, False))
    if kept < ever:
        log.warning(
            "the record keeps the last %s of %s samples in full; --table summary spans them all",
            f"{kept:,}",
            f"{ever:,}",
        )
