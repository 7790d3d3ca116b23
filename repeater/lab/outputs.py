"""Where results are written. A bad path is refused early, and no file is left half done."""

import stat
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from chaoslink import drafts
from chaoslink.errors import InputError, printable

IMAGES = ("png", "svg", "pdf")


def kind(path: Path, known: Sequence[str], flag: str = "out") -> str:
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in known:
        endings = "one of " * (len(known) > 1) + ", ".join(f".{name}" for name in known)
        raise InputError(f"{flag} is {printable(path, 200)}; end its name in {endings}")
    return suffix


def is_folder(path: Path) -> bool:
    return not path.suffix or path.is_dir()


def prepare_folder(folder: Path) -> None:
    with _explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def prepare_file(path: Path, known: Sequence[str], flag: str = "out") -> None:
    kind(path, known, flag)
    prepare_place(path)


def prepare_place(path: Path) -> None:
    """A pipe or a device is written to as it is, whatever its folder allows."""
    mode = stat.S_IFREG
    with _explained(path):
        with suppress(FileNotFoundError):
            mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise OSError("it is a folder")
    if stat.S_ISREG(mode):
        prepare_folder(path.parent)


def write(path: Path, content: bytes) -> None:
    with _explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with drafts.replacing(path) as file:
            file.write(content)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot write {printable(path, 200)}: {cause}; choose another path"
        ) from None
