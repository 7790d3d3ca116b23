"""The files that are made from a record: their format, and writing them whole or not at all."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from chaoslink import drafts
from chaoslink.errors import InputError, RunError, printable, suggest
from repeater.monitor.storage.database import printable_path

STANDARD_OUTPUT = Path("-")


def choose_format(out: Path | None, named: str | None, formats: Sequence[str]) -> str:
    """The one that is named, or else that of the file's suffix, or else the first."""
    suffix = out.suffix[1:] if out else ""
    form = (named or suffix or formats[0]).lower()
    if form not in formats:
        what = "format is" if named else "--out ends in"
        raise InputError(f"{what} {printable(form)}; {suggest(form, formats)}")
    return form


@contextmanager
def writing(path: Path, records: Sequence[Path]) -> Iterator[IO[bytes]]:
    """A file that takes the place of an earlier one only once it is whole, and never a record's."""
    if path == STANDARD_OUTPUT:
        yield sys.stdout.buffer
        return
    stack = ExitStack()
    try:
        if path.exists() and any(path.samefile(record) for record in records):
            raise InputError(
                f"{printable_path(path)} is the record itself; choose another path with --out"
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        # A pipe or a device cannot be replaced, only written to.
        direct = path.exists() and not path.is_file()
        file = stack.enter_context(path.open("wb") if direct else drafts.replacing(path.resolve()))
    except OSError as error:
        cause = f"cannot write {printable_path(path)}: {error.strerror}"
        raise InputError(f"{cause}; choose another path with --out") from None
    try:
        with stack:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise RunError(
            f"cannot write {printable_path(path)}: {error.strerror}; free some space"
        ) from None
