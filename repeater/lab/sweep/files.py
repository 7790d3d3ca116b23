"""A sweep as CSV, JSON and a figure."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field
from pydantic_core import to_json

from chaoslink.errors import InputError, printable, suggest
from chaoslink.settings import Names, Settings
from repeater.lab import outputs
from repeater.lab.results import RUN, WHOLE_RUN
from repeater.lab.sweep.axes import as_number
from repeater.lab.sweep.criterion import Criterion
from repeater.lab.sweep.grid import SweepPoint
from repeater.lab.sweep.result import SweepResult, point_figures
from repeater.lab.sweep.shown import shown_figures
from repeater.monitor.reporting.export import as_text
from repeater.monitor.reporting.figure_settings import FigureSettings

_KINDS = ("csv", "json", *outputs.IMAGES)


class CsvSettings(Settings):
    columns: Names = Field(
        (), description="Other columns, as loss,availability,availability_p10,mean_error."
    )


class FileOptions(NamedTuple):
    """What a user has chosen about the files."""

    csv: CsvSettings
    figure: FigureSettings

    def check(self, varied: Iterable[str], criterion: Criterion) -> None:
        one = SweepPoint({}, np.zeros(1, RUN))
        known = dict.fromkeys((*varied, *point_figures(one, criterion), *(RUN.names or ())))
        for name in (name for name in self.csv.columns if name not in known):
            raise InputError(f"columns names {printable(name)}; {suggest(name, known)}")
        shown_figures(self.figure, criterion)


def prepare(path: Path) -> None:
    if outputs.is_folder(path):
        outputs.prepare_folder(path)
    else:
        outputs.prepare_file(path, _KINDS)


def save(sweep: SweepResult, path: Path, layout: FileOptions | None = None) -> list[Path]:
    layout = layout or FileOptions(CsvSettings(), FigureSettings())
    if outputs.is_folder(path):
        outputs.write(path / "runs.csv", _csv(_runs(sweep), layout.csv.columns))
        names = ("points.csv", "sweep.json", "sweep.png")
        return [path / "runs.csv", *(save(sweep, path / name, layout)[0] for name in names)]
    match outputs.kind(path, _KINDS):
        case "csv":
            outputs.write(path, _csv(sweep.points, layout.csv.columns))
        case "json":
            outputs.write(path, to_json(sweep.dump(), indent=1, inf_nan_mode="null", fallback=str))
        case _:
            from repeater.lab.sweep.plot import plot_sweep

            plot_sweep(sweep, path, layout.figure)
    return [path]


def _runs(sweep: SweepResult) -> Iterator[dict[str, Any]]:
    for point in sweep.measured:
        values = {name: as_number(value) for name, value in point.values.items()}
        passed = sweep.criterion.met(point.runs).tolist()
        for run, met in zip(point.runs.tolist(), passed, strict=True):
            verdict = {"passed": met} if sweep.criterion.expectation else {}
            yield values | dict(zip(RUN.names or (), run, strict=True)) | verdict


def _csv(rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> bytes:
    """Of the columns that are named, those that the rows have."""
    text = io.StringIO()
    writer = csv.writer(text)
    for number, row in enumerate(rows):
        if not number:
            usual = (name for name in row if not name.startswith(WHOLE_RUN) or "." in name)
            columns = [name for name in columns if name in row] or list(usual)
            writer.writerow(map(_cell, columns))
        writer.writerow(_cell(row[name]) for name in columns)
    return text.getvalue().encode(errors="replace")


def _cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, bool):
        return int(value)
    return as_text(value) if isinstance(value, str) else value
