"""Finds a program that has a serial port open already. Two readers would each get half the bytes.

Only Linux shows this, in /proc, and only for the programs of the same user unless that is root.
"""

import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from chaoslink.errors import printable


def other_reader(port: int) -> str | None:
    """The name and number of another process that can read the terminal with this descriptor."""
    for process in _entries(Path("/proc")):
        if process.name.isdecimal() and int(process.name) != os.getpid():
            with suppress(OSError):  # it has just ended
                if _can_read(process, port):
                    name = (process / "comm").read_text("utf-8", "replace").strip()
                    return f"{printable(name)}, process {process.name}"
    return None


def _can_read(process: Path, port: int) -> bool:
    """A program such as socat holds both ends of its pseudo-terminal, and is the device itself."""
    status, name = os.fstat(port), Path(os.ttyname(port)).name
    readable = False
    for link, device in _devices(process):
        with suppress(OSError):  # it has just been closed
            if device.endswith("/ptmx"):
                if _is_master(process / "fdinfo" / link.name, name):
                    return False
            elif os.path.samestat(link.stat(), status) and link.lstat().st_mode & stat.S_IRUSR:
                readable = True
    return readable


def _is_master(details: Path, number: str) -> bool:
    """Whether a descriptor controls /dev/pts/NUMBER. An old kernel does not say, so it may."""
    _, says, rest = details.read_text("ascii").partition("tty-index:")
    return rest.split()[0] == number if says else number.isdecimal()


def _devices(process: Path) -> Iterator[tuple[Path, str]]:
    """Its descriptors under /dev. Others are not examined, since a network drive may hang."""
    for link in _entries(process / "fd"):
        with suppress(OSError):
            if (target := os.readlink(link)).startswith("/dev/"):  # noqa: PTH115
                yield link, target


def _entries(folder: Path) -> list[Path]:
    with suppress(OSError):
        return list(folder.iterdir())
    return []
