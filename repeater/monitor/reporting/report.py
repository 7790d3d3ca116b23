"""One record, or several compared, as a single HTML file that loads nothing and runs no script."""

import base64
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib.resources import files
from math import inf
from pathlib import Path
from typing import Any

import jinja2

from chaoslink.errors import printable
from repeater.monitor.analysis import status_fields
from repeater.monitor.analysis.events import Event
from repeater.monitor.reporting import figure, formatting, palette
from repeater.monitor.reporting.comparison import comparisons
from repeater.monitor.reporting.figure_settings import FigureSettings
from repeater.monitor.reporting.history import run_offsets
from repeater.monitor.storage.reader import RunRecord
from repeater.monitor.storage.verdicts import FAILED, PASSED, UNJUDGED, StoredVerdict
from repeater.version import __version__

_MOST_ROWS = 400  # in the tables of events of all records together, to keep the page short
_LONGEST_TEXT = 50_000  # characters of a scenario or a system, likewise
_PHONE_WIDTH, _PHONE_FONT_SIZE = "4in", 8.0  # of a second figure, which a narrow screen shows
_RESULTS = {FAILED: "Failed", UNJUDGED: "Not judged", PASSED: "Passed"}  # the worst first


def labels(paths: Sequence[Path]) -> list[str]:
    """A short name for each record that tells it from the others."""
    stems = Counter(path.stem for path in paths)
    return [printable(path.stem if stems[path.stem] == 1 else path, 300) for path in paths]


def html(
    records: dict[str, RunRecord],
    node: str | None = None,
    look: FigureSettings | None = None,
    verdicts: Mapping[str, Sequence[StoredVerdict]] | None = None,
) -> bytes:
    """`records` and their `verdicts` are both by label."""
    look = look or FigureSettings()
    on_a_phone = look.model_copy(update={"size": _PHONE_WIDTH, "font_size": _PHONE_FONT_SIZE})
    runs = [_run(label, record, _MOST_ROWS // len(records)) for label, record in records.items()]
    nodes, links = (_rows(records, part) for part in ("nodes", "links"))
    template = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    ).from_string(files(__package__).joinpath("report.html").read_text("utf-8"))
    page = template.render(
        title=f"Run {runs[0]['label']}" if len(runs) == 1 else f"{len(runs)} runs compared",
        runs=runs,
        outcomes=[_outcome(label, own) for label, own in (verdicts or {}).items() if own],
        results=_RESULTS,
        nodes=formatting.node_table(nodes) if nodes else None,
        whole_run=formatting.whole_run_table(nodes),
        comparisons=[
            each._replace(node=f"{label}: {each.node}" if len(records) > 1 else each.node)
            for label, record in records.items()
            for each in comparisons(record.summary()["nodes"])
        ],
        links=formatting.link_table(links) if links else None,
        residual=any(n["measure"] == "residual" for n in nodes) and formatting.RESIDUAL_NOTE,
        diagnoses=formatting.diagnoses(nodes) + formatting.omissions(nodes),
        words=formatting.WORDS,
        figures=[
            base64.b64encode(figure.render(records, "svg", node, each)).decode()
            for each in (look, on_a_phone)
        ],
        colours=palette.css(),
        version=__version__,
    )
    return page.encode("utf-8", "backslashreplace")


def _outcome(label: str, verdicts: Sequence[StoredVerdict]) -> dict[str, Any]:
    """The worst verdict stands for the run, and comes first in the list."""
    order = list(_RESULTS)
    worst = min((verdict.kind for verdict in verdicts), key=order.index)
    listed = sorted((v for v in verdicts if v.node), key=lambda v: order.index(v.kind))
    missed = sum(verdict.kind == FAILED for verdict in listed)
    ending = next((verdict.text for verdict in verdicts if not verdict.node), None)
    count = f"{missed} of {len(listed)} expectations not met" if missed else "every expectation met"
    return {"label": label, "kind": worst, "reason": ending or count, "verdicts": listed}


def _rows(records: dict[str, RunRecord], part: str) -> list[dict[str, Any]]:
    return [
        row | {"name": f"{label}: {row['name']}" if len(records) > 1 else row["name"]}
        for label, record in records.items()
        for row in record.summary()[part]
    ]


def _run(label: str, record: RunRecord, most: int) -> dict[str, Any]:
    about, (first, last) = record.about(), record.period
    facts = [time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(first)), f"{last - first:,.1f} s"]
    facts += [] if about.seed is None else [f"seed {about.seed}"]
    changes = [change.event() for change in record.changes()]
    events = [event for event in record.events() if event.kind != "change"]
    tables = {
        "Changes": _event_table(_in_time_order(changes, record), most),
        "Events": _event_table(_in_time_order(events, record), most),
    }
    texts = {"Scenario": about.scenario} if about.scenario else {"Settings": _settings(record)}
    texts |= {f"System {name}": text for name, text in about.systems.items()}
    return {
        "label": label,
        "facts": [printable(about.title or record.path.name, 300), *facts],
        "tables": {name: rows for name, rows in tables.items() if len(rows) > 1},
        "texts": {name: text[:_LONGEST_TEXT] for name, text in texts.items() if text},
    }


def _in_time_order(events: list[Event], record: RunRecord) -> list[Event]:
    """On the figure's time axis. One with no time there stays behind the event recorded before."""
    offsets, timed, t = run_offsets(record), [], -inf
    for event in events:
        if known := event.t is not None and event.run in offsets:
            t = (event.t or 0.0) + offsets[event.run]
        timed.append((t, event._replace(t=t) if known else event))
    return [event for _, event in sorted(timed, key=lambda pair: pair[0])]


def _event_table(events: list[Event], most: int) -> list[list[str]]:
    rows = [[formatting.figure(event.t, ".6g"), event.node, event.text] for event in events]
    if (more := len(rows) - 2 * (half := most // 2)) > 0:
        rows[half : half + more] = [["", "", f"… and {more:,} more, which repeater export gives"]]
    return [["stream time", "node", "event"], *rows]


def _settings(record: RunRecord) -> str:
    """What nodes that were started one by one said of themselves."""
    lines = []
    for name, status in record.statuses.items():
        if settings := status_fields.text(status, "settings", 2000):
            model = [
                f"{k} {value}"
                for k in ("system", "law")
                if (value := status_fields.text(status, k))
            ]
            rest = "defaults" if settings == "{}" else settings
            lines.append(f"{name}: {', '.join([*model, rest])}")
    return "\n".join(lines)
