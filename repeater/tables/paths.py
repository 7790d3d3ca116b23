"""Where the filled table and its figure may be written."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from chaoslink.errors import InputError, printable
from repeater.lab import outputs
from repeater.monitor.reporting.output_files import STANDARD_OUTPUT


def check_output(path: Path, source: Path | None, flag: str = "out") -> None:
    """Refuses the input under any of its names, and a place that cannot be written to."""
    is_input = False
    with suppress(OSError, ValueError):
        target = os.fstat(sys.stdout.fileno()) if path == STANDARD_OUTPUT else path.stat()
        is_input = (
            source is not None and source.is_file() and os.path.samestat(target, source.stat())
        )
    if is_input:
        name = "standard output" if path == STANDARD_OUTPUT else printable(path, 200)
        raise InputError(f"{name} is the input, which fill never changes; give another --{flag}")
    if flag == "plot":
        outputs.prepare_file(path, outputs.IMAGES, flag)
    elif path != STANDARD_OUTPUT:
        outputs.prepare_place(path)
