"""Standard input, output and error that are closed, full, or have lost their reader.

A command fails only if it needs the stream, and never for want of standard error.
This file imports next to nothing, since it runs before any other file or socket is opened.
"""

import errno
import io
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TextIO

from chaoslink.errors import InputError, RunError

OUTPUT_NAMES = ("-", "/dev/stdout", "/dev/fd/1")
_CLOSED_OUTPUT = "standard output is closed; send it to a file, or to /dev/null to discard it"


class ReaderGoneError(OSError):
    """The reader of standard output, such as `head`, has all that it wants.

    It is no BrokenPipeError, which typer and rich would each turn into exit status 1.
    """


class _OutputFile(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            raise ReaderGoneError from None
        except OSError as error:
            if error.errno == errno.EBADF:
                raise OSError(_CLOSED_OUTPUT) from None
            raise OSError(
                f"cannot write to standard output ({error.strerror}); "
                "free some space, or send it elsewhere"
            ) from None


class _ErrorFile(io.FileIO):
    def write(self, data: Any) -> int:
        with suppress(OSError):
            return super().write(data)
        return len(data)


def prepare() -> None:
    """Call it first of all. Afterwards sys.stdin, sys.stdout and sys.stderr are never None."""
    # The next file or socket would take a closed descriptor, and get what was meant for the stream.
    # The null device holds its place: for input and output the wrong way round, so that use fails.
    for descriptor, mode in enumerate((os.O_WRONLY, os.O_RDONLY, os.O_WRONLY)):
        try:
            os.fstat(descriptor)
        except OSError:
            os.set_inheritable(os.open(os.devnull, mode), True)  # takes the lowest free descriptor
    sys.stdin = sys.stdin or io.TextIOWrapper(io.BufferedReader(io.FileIO(0, closefd=False)))
    sys.stdout = _reopened(sys.stdout, 1, _OutputFile)
    sys.stderr = _reopened(sys.stderr, 2, _ErrorFile)


def _reopened(stream: TextIO | None, descriptor: int, kind: type[io.FileIO]) -> TextIO:
    """A terminal stays as it is, since on Windows it is no plain file."""
    if stream and stream.isatty():
        return stream
    return io.TextIOWrapper(
        io.BufferedWriter(kind(descriptor, "w", closefd=False)),
        encoding=stream.encoding if stream else "utf-8",
        errors="backslashreplace",
        line_buffering=any(getattr(stream, a, False) for a in ("line_buffering", "write_through")),
    )


def require_open(values: Mapping[str, object]) -> None:
    """Refuse flags that ask for a closed stream, before a node waits for its peers or a run starts.

    Python leaves sys.__stdin__ or sys.__stdout__ None for a stream that was closed at its start.
    """
    if sys.__stdout__ is None:
        named = any(str(values.get(flag)) in OUTPUT_NAMES for flag in ("to", "out"))
        if named or values.get("as_json"):
            raise RunError(_CLOSED_OUTPUT)
    if sys.__stdin__ is None and values.get("sensor") == "-":
        raise InputError("standard input is closed; pipe the readings in, or write < FILE")
