"""Finished runs, written down as they come, so that work which is cut short can go on later.

A journal is a file in the cache with a line of JSON for each job. It is deleted when the work is
done. A line is found again only by the same code, for the same settings and input files,
and only if its checksum matches.
"""

import json
import logging
from collections import defaultdict
from contextlib import suppress
from functools import cache as once
from importlib.metadata import version
from pathlib import Path

from chaoslink.dynamics import cache
from chaoslink.sources import program_fingerprint
from repeater.lab.runs.jobs import LabTrial, RunRow

log = logging.getLogger(__name__)


def identify(trial: LabTrial) -> str:
    """A digest of all that decides a trial's results, but for its seeds."""
    scenario, stamps = trial.scenario, []
    for values in (node.dump() for node in scenario.nodes):
        for name in filter(None, (values.get("recording"), values.get("loss_trace"))):
            with suppress(OSError):
                status = Path(name).stat()
                stamps.append((status.st_size, status.st_mtime_ns))
    return cache.digest(_program(), scenario.text, scenario.systems(), stamps, trial.node)


@once
def _program() -> tuple[str, ...]:
    """Our own code, the compiler, and the library whose random numbers we draw."""
    return program_fingerprint(), version("numba"), version("numpy")


class Journal:
    def __init__(self, name: str, resume: bool = True) -> None:
        home = cache.folder()
        self._path = home / f"journal_{cache.digest(name)}.jsonl" if home else None
        self._rows: defaultdict[str, dict[int, RunRow]] = defaultdict(dict)
        if not resume:
            self.discard()
        if self._path:
            with suppress(OSError), self._path.open("rb") as file:
                for line in file:
                    if content := cache.verified(self._path.name, line.rstrip(b"\n")):
                        key, rows = json.loads(content)
                        self._rows[key] |= {row[0]: tuple(row) for row in rows}

    def take(self, key: str) -> dict[int, RunRow]:
        """The runs that an earlier attempt finished, by seed."""
        return self._rows.pop(key, {})

    def add(self, key: str, rows: list[RunRow]) -> None:
        if self._path is None:
            return
        line = cache.add_checksum(self._path.name, json.dumps([key, rows]).encode())
        try:
            with self._path.open("ab", buffering=0) as file:
                # The line break comes first, to end a line that an earlier attempt left torn.
                file.write(b"\n" + line)
        except OSError as error:
            log.warning(
                "cannot write %s: %s; if this work is interrupted, it will not resume from here",
                self._path, error.strerror,
            )  # fmt: skip
            self._path = None

    def discard(self) -> None:
        if self._path:
            with suppress(OSError):
                self._path.unlink()
