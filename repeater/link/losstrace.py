"""A measured loss trace: one packet a line, 1 for lost and 0 for delivered.

In a table of several columns it is the one headed `lost`. What `ping` printed serves too.
"""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from chaoslink.errors import printable
from chaoslink.textfile import decode
from repeater.link.pinglog import parse_ping

LARGEST = 32 * 2**20  # bytes: some 16 million packets, read in seconds

_WORDS = {"false": "0", "true": "1"}
_OPPOSITES = ("received", "delivered", "ok", "success")
_NO_VALUE = re.compile(r"nan|inf|infinity|null|none|#?n/?a|#[a-z/0]+[!?]")
_COMMENT = re.compile(r"#(?!(n/?a|[a-z/0]+[!?])([,;\t]|$)).*")  # #N/A and #DIV/0! are cells
_UNIT = re.compile(r"[(\[]?(-|flag|bool)?[)\]]?")  # under the heading, in a row of units
_PADDING = " \t,;\"'\x1a"  # what spreadsheets and editors leave around a lone value
_FORM = "write one packet a line, 1 for lost and 0 for delivered"


@dataclass(frozen=True)
class LossTrace:
    path: str
    lost: bytes = field(repr=False)  # 0 or 1 for each packet

    def __str__(self) -> str:
        return self.path


def read_loss_trace(path: Any) -> LossTrace | None:
    """Comments, blank lines and a heading are skipped. Raises ValueError with the remedy."""
    if path is None or isinstance(path, LossTrace):
        return path
    if not isinstance(path, str | Path):
        raise ValueError("it must be the path of a file")
    try:
        if not Path(path).is_file():
            raise ValueError("there is no such file")
        if Path(path).stat().st_size > LARGEST:
            raise ValueError(f"it is over {LARGEST // 2**20} MB; shorten it, since a trace repeats")
        text = decode(Path(path).read_bytes())
    except OSError as error:
        raise ValueError(f"it cannot be read ({error.strerror})") from None
    if not (lost := parse_ping(text) or _parse_losses(text)):
        raise ValueError(f"it holds no packet; {_FORM}")
    return LossTrace(str(Path(path).absolute()), lost)


def _parse_losses(text: str) -> bytes:
    lost, column, separator = bytearray(), None, ","
    opened: str | None = None
    for number, line in enumerate(text.splitlines(), 1):
        line = _COMMENT.sub("", line.strip(" ").lower())
        if line.count('"') % 2 and column is not None:  # a note that runs over several lines
            line, opened = ("", line) if opened is None else (f"{opened} {line}", None)
        elif opened is not None:
            continue
        if not (cell := line.strip(_PADDING)) or cell.startswith("```"):
            continue
        if column is not None:
            cell = "".join(_cells(line, separator)[column : column + 1])
        if (flag := _parse_flag(cell)) is not None:
            lost.append(flag)
        elif (
            column is not None
            and not lost
            and not any(map(str.isdigit, line))
            and _UNIT.fullmatch(cell)
        ):
            continue
        elif lost or column is not None or not _is_heading(cell):
            raise ValueError(f"its line {number} is {printable(line, 30)}; {_FORM}")
        elif cell in _OPPOSITES:
            raise ValueError(f"its heading is {cell}, which would turn it upside down; {_FORM}")
        elif found := [m for m in ";\t," if m in line and "lost" in _cells(line, m)]:
            separator = found[0]  # beside any other, a comma may be a decimal one
            column = _cells(line, separator).index("lost")
        elif cell == "lost":
            column = 0
    if opened is not None:
        raise ValueError(f"a quote is never closed in {printable(opened, 30)}; close it")
    return bytes(lost)


def _cells(line: str, separator: str) -> list[str]:
    is_quoted = '"' in line and len(line) < csv.field_size_limit()
    quoted = csv.reader([line], delimiter=separator, skipinitialspace=True)
    return [cell.strip(_PADDING) for cell in (next(quoted) if is_quoted else line.split(separator))]


def _is_heading(text: str) -> bool:
    return text[0].isalpha() and not _NO_VALUE.fullmatch(text)


@lru_cache(maxsize=16)
def _parse_flag(cell: str) -> int | None:
    with suppress(ValueError, KeyError):
        return {0.0: 0, 1.0: 1}[float(_WORDS.get(cell, cell))]
    return None
