"""The monitor in a terminal: a live table there, plain lines anywhere else.

Both are written from a thread of their own, so a stalled terminal or pipe holds nothing up.
Names reach rich as Text, never as markup.
"""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from rich import box
from rich.cells import cell_len
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from repeater.monitor.analysis import status_fields
from repeater.monitor.analysis.core import Summary
from repeater.monitor.analysis.events import Event
from repeater.monitor.analysis.snapshots import NodeView, Snapshot
from repeater.monitor.reporting import formatting
from repeater.monitor.reporting.comparison import comparisons

_LINE_INTERVAL = 1.0  # seconds between a node's lines in a log, which stays readable so
_EVENTS_SHOWN = 4  # under the live table, so that it fits a small terminal
_MOST_WAITING = 1000  # lines for a stalled pipe; older ones are dropped
_GUTTER = 2  # characters between two columns
_DISPENSABLE = ("clock", "offset", "law", "samples", "gain", "lock time", "error bar")
"""Columns in the order in which a narrow terminal loses them. A diagnosis repeats the first two."""
_STYLES = {
    "locked": "bold cyan",
    "holdover": "bold magenta",
    "searching": "yellow",
    "silent": "red",
}

Show = Callable[[Snapshot], None]


def print_summary(summary: Summary, file: TextIO | None = None) -> None:
    console = Console(file=file, highlight=False)
    if not console.is_terminal:
        console.width = 1000  # a pipe has no edge to wrap at
    if not summary["nodes"]:
        console.print("No relay or receiver was heard from.")
        return
    console.print(_table(_fitted(formatting.node_table(summary["nodes"]), console.width)))
    if any(node["measure"] == "residual" for node in summary["nodes"]):
        console.print(Text(formatting.RESIDUAL_NOTE, "dim"))
    for line in _diagnoses(summary["nodes"]):
        console.print(line)
    if whole_run := formatting.whole_run_table(summary["nodes"]):
        console.print("", _table(whole_run), Text(formatting.WHOLE_RUN_NOTE, "dim"), sep="\n")
    for name, text, worse in comparisons(summary["nodes"]):
        console.print(Text(f"{name}: {text}", "yellow" if worse else "bold"))
    for name, text in formatting.omissions(summary["nodes"]):
        console.print(Text(f"{name}: {text}", "red"))


@contextmanager
def display(file: TextIO, total: int | None) -> Iterator[Show]:
    """Yields the function to give each snapshot to. `total` is the samples expected, if known."""
    console = Console(file=file, highlight=False)
    with (_live if console.is_interactive else _lines)(console, total) as show:
        yield show


@contextmanager
def _live(console: Console, total: int | None) -> Iterator[Show]:
    events: deque[Event] = deque(maxlen=_EVENTS_SHOWN)
    shown = Snapshot()

    def show(snapshot: Snapshot) -> None:
        nonlocal shown
        events.extend(snapshot.events)
        shown = Snapshot(snapshot.nodes, list(events))

    with Live(
        console=console,
        get_renderable=lambda: _screen(shown, total, console.width),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=sys.stderr.isatty(),
    ):
        yield show


@contextmanager
def _lines(console: Console, total: int | None) -> Iterator[Show]:
    lines: deque[str] = deque(maxlen=_MOST_WAITING)
    done = threading.Event()
    due = 0.0

    def show(snapshot: Snapshot) -> None:
        nonlocal due
        lines.extend(map(_event_line, snapshot.events))
        fresh = any(node.curves for node in snapshot.nodes)
        if fresh and time.monotonic() >= due:
            due = time.monotonic() + _LINE_INTERVAL
            lines.extend(_node_line(node) for node in snapshot.nodes if node.tracks)

    def write() -> None:
        with suppress(OSError, ValueError):  # the reader has gone, and the record goes on
            while not done.wait(0.1) or lines:
                while lines:
                    print(lines.popleft(), file=console.file, flush=True)

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    try:
        yield show
    finally:
        done.set()
        writer.join(0.3)


def _node_line(node: NodeView) -> str:
    figures = node.figures
    values = {
        "t": formatting.figure(node.status.get("t"), ".6g"),
        "state": figures["state"],
        figures["measure"]: formatting.misfit(figures),
        "gamma": formatting.figure(figures["gamma"]),
        "gain": formatting.figure(figures["gain"]),
        "loss": formatting.loss(figures),
        "samples": figures["samples"],
        "lost": figures["lost"],
    } | {name: formatting.figure(value, ".5g") for name, value in figures["parameters"].items()}
    if figures["gamma"] is None:
        del values["gamma"]
    for key in ("sigma", "offset", "clock"):
        if figures.get(key):
            values.setdefault(key, formatting.figure(figures[key]))
    return f"{node.name}: " + " ".join(f"{name}={value}" for name, value in values.items())


def _event_line(event: Event) -> str:
    return f"{event.node}: {event.text} (t={formatting.figure(event.t, '.6g')})"


def _screen(snapshot: Snapshot, total: int | None, width: int) -> RenderableType:
    trackers = [node.figures for node in snapshot.nodes if node.tracks]
    if not trackers:
        return Text("Waiting for a relay or receiver...", "dim")
    parts: list[RenderableType] = [_table(_fitted(formatting.node_table(trackers), width))]
    if any(figures["measure"] == "residual" for figures in trackers):
        parts.append(Text(formatting.RESIDUAL_NOTE, "dim"))
    parts += _diagnoses(trackers)
    parts += [Text(f"{n.name}: {text}", "red") for n in snapshot.nodes if (text := _absence(n))]
    if links := [node.figures for node in snapshot.nodes if node.kind == "link"]:
        parts += ["", _table(formatting.link_table(links))]
    parts += ["", *(Text(_event_line(event), "dim", no_wrap=True) for event in snapshot.events)]
    announced = (
        status_fields.number(n.status, "total") for n in snapshot.nodes if n.kind == "sender"
    )
    if expected := total or next(announced, None):
        done = min(figures["samples"] for figures in trackers)
        progress = Table.grid(padding=(0, 1))
        progress.add_row(ProgressBar(expected, done, width=40), f"{min(done / expected, 1):.0%}")
        parts.append(progress)
    return Group(*parts)


def _absence(node: NodeView) -> str:
    """Why a node that has had samples has no present figures."""
    if node.figures["state"] == "silent":
        return "not heard from"
    starved = node.alive and node.idle is not None and node.figures.get("samples")
    return f"no signal for {node.idle:.0f} s" if starved else ""


def _diagnoses(nodes: list[dict[str, Any]]) -> list[Text]:
    return [Text(f"{name}: {text}", "yellow") for name, text in formatting.diagnoses(nodes)]


def _fitted(rows: list[list[str]], width: int) -> list[list[str]]:
    """The table without as many dispensable columns as it takes to break no number in two."""
    columns = {column[0]: column for column in zip(*rows, strict=True)}
    for heading in _DISPENSABLE:
        needed = sum(max(map(cell_len, column)) + _GUTTER for column in columns.values())
        if needed - _GUTTER > width:
            columns.pop(heading, None)
    return [list(row) for row in zip(*columns.values(), strict=True)]


def _table(rows: list[list[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in rows[0]:
        table.add_column(
            heading, justify="left" if heading in formatting.WORDS else "right", overflow="fold"
        )
    for name, *cells in rows[1:]:
        table.add_row(Text(name), *(Text(cell, _STYLES.get(cell, "")) for cell in cells))
    return table
