"""Writes a file whole or not at all, and removes the drafts that a killed process left.

A draft is a hidden file beside its target, which takes the target's name once it is complete.
Its writer holds a lock on it, and the system releases that lock however the writer ends. So a
draft with no lock is abandoned, whichever process, container or boot it came from.
"""

import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

_NAME = re.compile(r"\.[0-9a-f]{12}\.draft")
_RENAMING = 2.0  # seconds that a writer on Windows gets between closing a draft and renaming it


@contextmanager
def replacing(target: Path, tidies: bool = True) -> Iterator[IO[bytes]]:
    """A file that takes the target's place in one step, if the block ends without an error. If it
    `tidies`, it first removes the abandoned drafts in that folder."""
    if tidies:
        remove_abandoned(target.parent)
    with _draft(target.parent) as (path, holder):
        # A copy of the descriptor can be closed, and so report a full disk, while the lock holds.
        with open(os.dup(holder.fileno()), "wb") as file:  # noqa: PTH123
            yield file
        if sys.platform == "win32":
            holder.close()  # Windows cannot rename an open file
        path.replace(target)


def remove_abandoned(folder: Path) -> None:
    """Never raises: a draft that cannot be judged or removed stays."""
    with suppress(OSError, ValueError), os.scandir(folder) as entries:
        for entry in entries:
            with suppress(OSError):
                if _NAME.fullmatch(entry.name) and entry.is_file(follow_symlinks=False):
                    _remove_unless_held(Path(entry))


@contextmanager
def _draft(folder: Path) -> Iterator[tuple[Path, IO[bytes]]]:
    """A new draft, and the open file that holds its lock."""
    while True:
        path = folder / f".{os.urandom(6).hex()}.draft"
        holder = path.open("xb")
        try:
            _lock(holder)
            if path.exists():  # else another process removed it just before the lock
                yield path, holder
                return
        finally:
            holder.close()
            with suppress(OSError):
                path.unlink()


def _lock(holder: IO[bytes]) -> None:
    """Windows needs none, since it cannot remove an open file."""
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):  # where a file system has no locks, no draft is ever removed
            fcntl.flock(holder, fcntl.LOCK_EX)


def _remove_unless_held(path: Path) -> None:
    """Raises OSError if its writer is alive."""
    if sys.platform == "win32":
        if time.time() - path.stat().st_mtime > _RENAMING:
            path.unlink()
    else:
        import fcntl

        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            path.unlink()
