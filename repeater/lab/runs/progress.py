"""How far the runs have come: a bar in a terminal or a notebook, or now and then a log line."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 5  # often enough to show life, without flooding a log


@contextmanager
def progress(
    label: str, done: int, total: int, shown: bool, unit: str = "runs"
) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the number of runs that have just finished."""
    console = Console(stderr=True)
    if shown and (console.is_interactive or console.is_jupyter):
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=console, transient=True) as bar:
            task = bar.add_task(label, total=total, completed=done)
            yield lambda count: bar.advance(task, count)
        return
    last_logged = time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, last_logged
        done += count
        if shown and time.monotonic() - last_logged > _SECONDS_BETWEEN_LINES:
            log.info("%s: %d of %d %s", label, done, total, unit)
            last_logged = time.monotonic()

    yield advance
