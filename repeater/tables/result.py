"""What `fill` returns."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from chaoslink.arrays import Floats
from chaoslink.errors import InputError
from repeater.monitor.reporting import output_files
from repeater.tables.columns import OutputTable
from repeater.tables.paths import check_output
from repeater.tables.rows import csv_lines, json_lines


@dataclass(frozen=True)
class ChannelReport:
    """Of all series together. Errors are mean absolute ones, in the channel's own units, in gaps
    that were hidden among its readings. They are None where nothing was filled or tested."""

    name: str
    readings: int
    filled: int
    left: int  # cells that stay empty, with those of missing rows that were not added
    error: float | None = None
    line_error: float | None = None  # of straight lines in the same gaps
    covered: float | None = None  # the share of the hidden readings that lay within 2 sigma
    method: str | None = None  # the one with the most weight


@dataclass(frozen=True, eq=False)
class FillResult:
    values: Floats = field(repr=False)  # rows by channels; just rows if one signal came in
    sigma: Floats = field(repr=False)  # likewise; 0 for a reading, and NaN where a gap is left
    added: int  # rows
    channels: tuple[ChannelReport, ...]
    notices: tuple[str, ...]  # what was assumed or skipped
    _output: OutputTable = field(repr=False)
    _source: Path | None = field(repr=False)  # which must not be written over
    _as_frame: Callable[[OutputTable], Any] | None = field(repr=False)

    def to_frame(self) -> Any:
        """The whole table as a pandas DataFrame, with a sigma for each channel and `filled`."""
        if find_spec("pandas") is None:
            raise InputError("to_frame() needs pandas; pip install pandas, or use save()")
        from repeater.tables.frames import plain_frame

        return (self._as_frame or plain_frame)(self._output)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole table as CSV, or as JSON Lines if the name ends in .jsonl."""
        path = Path(path)
        check_output(path, self._source)
        lines = json_lines if path.suffix.lower() == ".jsonl" else csv_lines
        with output_files.writing(path, ()) as file:
            for text in lines(self._output.columns(), len(self.values)):
                file.write(text.encode(errors="replace"))

    def plot(self, path: str | PathLike[str]) -> None:
        """Draw the fills with their bands into a PNG, SVG or PDF file, as its suffix says."""
        from repeater.tables.figure import draw

        check_output(Path(path), self._source, "plot")
        draw(self._output, Path(path))

    def summary(self) -> dict[str, Any]:
        """The counts and the errors, as JSON can hold them."""
        return {
            "rows": len(self.values),
            "added": self.added,
            "series": len(self._output.table.series),
            "channels": list(map(asdict, self.channels)),
            "notices": list(self.notices),
        }
