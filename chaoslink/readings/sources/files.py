"""A file as a table, in the format that its content shows."""

import gzip
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from os import PathLike
from pathlib import Path
from shutil import copyfileobj
from tempfile import TemporaryFile
from typing import IO, cast

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError, printable
from chaoslink.readings.formats.binary import NpyTable, WavTable
from chaoslink.readings.formats.matfile import is_mat
from chaoslink.readings.formats.matlab import MatTable
from chaoslink.readings.formats.table import Column, Table, Texts, listed
from chaoslink.readings.formats.text.dialect import is_filled
from chaoslink.readings.formats.text.format import TextFormat
from chaoslink.readings.formats.text.row_reader import BadLine, Fault
from chaoslink.readings.settings import ReadingSettings
from chaoslink.readings.sources.text_file import TextLines

_MAGIC_BYTES = 128  # by which a format is known; a MAT file has its mark at their end


class TextFile(TextFormat):
    def __init__(self, file: IO[bytes], settings: ReadingSettings, whole: bool = False) -> None:
        self._lines = TextLines(file, whole)
        super().__init__(self._lines.head, settings, whole)

    def chunks(
        self, columns: Sequence[Column], texts: dict[int, list[Texts]] | None = None
    ) -> Iterator[Floats]:
        """`texts` collects the cells as they were written, by their columns' indices."""
        rows = self.rows(columns)
        rows.texts, rows.counts_blanks = texts, self._has_blank_cells()
        faults: dict[Fault, tuple[int, BadLine]] = {}
        for chunk in self._lines.chunks(self.layout.start):
            yield rows.read(chunk)
            for line in rows.bad_lines:
                count, first = faults.get(line.fault, (0, line))
                faults[line.fault] = count + 1, first
        if sum(column.index >= 0 for column in columns) > 1:  # a clock shows what is missing
            faults.pop(Fault.BLANK, None)
        for count, first in faults.values():
            example = f": {printable(first.text, 40)}" if first.text else ""
            where = f"{count:,}, the first on line {first.number}{example}"
            self.notices.append(f"{first.fault.value} ({where})")
        if texts is not None and rows.left_out:
            names = listed(sorted(rows.left_out), ", ")
            self.notices.append(f"columns that the first rows lack were left out: {names}")

    def _has_blank_cells(self) -> bool:
        """In a lone column a blank line is an empty cell, unless one follows every reading."""
        are_filled = map(is_filled, self._lines.head[self.layout.start :])
        is_lone = self.layout.is_whole and len(self.kinds) == 1 and not self.layout.syntax
        return is_lone and any(map(all, pairwise(are_filled)))


@contextmanager
def open_table(
    path: str | PathLike[str], settings: ReadingSettings, whole: bool = False
) -> Iterator[tuple[Table, ReadingSettings]]:
    """The table, and the settings for it: a MAT file uses up the name of a variable. Any refusal
    while it is open names the file. `whole` asks for the rows of all channels."""
    name = printable(path, 300)
    with ExitStack() as files, np.errstate(all="ignore"):
        try:
            table = _open(Path(path), settings, whole, files)
            if isinstance(table, MatTable):
                column = None if table.wanted is None else str(table.wanted)
                settings = settings.model_copy(update={"field": None, "column": column})
            yield table, settings
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        except (OSError, EOFError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or printable(error)
            raise InputError(f"{name} cannot be read: {cause}; check the file") from None


def _open(path: Path, settings: ReadingSettings, whole: bool, files: ExitStack) -> Table:
    if path.is_char_device():
        raise InputError("it is a device; pipe it into repeater send --sensor -")
    if path.is_fifo():
        file: IO[bytes] = files.enter_context(TemporaryFile())  # noqa: SIM115
        copyfileobj(files.enter_context(path.open("rb")), file)
        file.seek(0)
    else:
        file = files.enter_context(path.open("rb"))
    magic = file.read(_MAGIC_BYTES)
    file.seek(0)
    if magic.startswith(b"\x93NUMPY") and path.is_file():
        return NpyTable(path)
    if magic.startswith((b"RIFF", b"RF64", b"BW64")) and magic[8:12] == b"WAVE":
        return WavTable(file)
    if magic.startswith(b"RIFX") and magic[8:12] == b"WAVE":
        raise InputError("it is a big-endian WAV file (RIFX); save it in little-endian byte order")
    if is_mat(magic):
        scratch = files.enter_context(TemporaryFile())  # noqa: SIM115
        return MatTable(file, scratch, settings.channel or None)
    if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("it is a workbook or an archive; save the samples as CSV, WAV or NPY")
    if magic.startswith(b"\x1f\x8b"):
        file = cast(IO[bytes], files.enter_context(gzip.GzipFile(fileobj=file)))
    return TextFile(file, settings, whole)
