"""A record as one finished file, whether or not a monitor is still writing it."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

from chaoslink.errors import InputError, RunError, printable
from repeater.monitor.storage.database import SIDE_FILES, open_to_read, printable_path


def require_unused(path: Path) -> None:
    """A copy replaces no record, and SQLite would take a log left at its name for its own."""
    for taken in (path, *(Path(f"{path}{ending}") for ending in SIDE_FILES)):
        if os.path.isfile(taken):  # noqa: PTH113
            raise InputError(f"{printable_path(taken)} exists; choose another path with --out")


def write_copy(record: Path, file: IO[bytes], scratch: Path | None = None) -> None:
    """`scratch` is a folder with room for a draft; by default, the system's."""
    with closing(open_to_read(record)) as db, TemporaryDirectory(dir=scratch) as folder:
        draft = Path(folder, "copy.db").resolve()
        try:
            with closing(sqlite3.connect(draft)) as copy:
                db.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
        except sqlite3.Error as error:
            raise RunError(
                f"cannot copy {printable_path(record)}: {printable(error)}; "
                "free some space, or choose another path with --out"
            ) from None
        with draft.open("rb") as whole:
            shutil.copyfileobj(whole, file)
