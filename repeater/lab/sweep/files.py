"""A sweep as CSV, JSON and a figure."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from repeater.lab import outputs
from repeater.lab.results import RUN
from repeater.lab.sweep.axes import as_number
from repeater.lab.sweep.result import SweepResult
from repeater.monitor.reporting.export import as_text

_KINDS = ("csv", "json", *outputs.IMAGES)


def prepare(path: Path) -> None:
    if outputs.is_folder(path):
        outputs.prepare_folder(path)
    else:
        outputs.prepare_file(path, _KINDS)


def save(sweep: SweepResult, path: Path) -> list[Path]:
    if outputs.is_folder(path):
        outputs.write(path / "runs.csv", _csv(_runs(sweep)))
        names = ("points.csv", "sweep.json", "sweep.png")
        return [path / "runs.csv", *(save(sweep, path / name)[0] for name in names)]
    match outputs.kind(path, _KINDS):
        case "csv":
            outputs.write(path, _csv(sweep.points))
        case "json":
            outputs.write(path, to_json(sweep.dump(), indent=1, inf_nan_mode="null", fallback=str))
        case _:
            from repeater.lab.sweep.plot import plot_sweep

            plot_sweep(sweep, path)
    return [path]


def _runs(sweep: SweepResult) -> Iterator[dict[str, Any]]:
    for point in sweep.measured:
        values = {name: as_number(value) for name, value in point.values.items()}
        for run in point.runs.tolist():
            yield values | dict(zip(RUN.names or (), run, strict=True))


def _csv(rows: Iterable[Mapping[str, Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    for number, row in enumerate(rows):
        if not number:
            writer.writerow(map(_cell, row))
        writer.writerow(map(_cell, row.values()))
    return text.getvalue().encode(errors="replace")


def _cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, bool):
        return int(value)
    return as_text(value) if isinstance(value, str) else value
