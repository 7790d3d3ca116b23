"""Real nodes for a benchmark, started as `repeater run` starts them: none outlives it."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

from chaoslink import launch

ROOT = Path(__file__).resolve().parents[1]
ANY_PORT = "tcp://127.0.0.1:0"


def environment() -> dict[str, str]:
    """With Python's bytecode cached, as it is in any installation."""
    return {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


class Child:
    """`python -m MODULE ...`, which tells of events as lines of JSON and ends with its input."""

    def __init__(self, *arguments: object, module: str = "repeater") -> None:
        self._popen = subprocess.Popen(
            [sys.executable, "-m", module, *map(str, arguments)],
            env=environment() | {launch.LAUNCHED: "1", launch.HELD: "1"},
            cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0,
        )  # fmt: skip
        self.process = psutil.Process(self._popen.pid)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._popen.communicate(timeout=3)
        self._popen.kill()
        self._popen.wait()

    def until(self, event: str) -> dict[str, Any]:
        for line in self._popen.stdout or ():
            if (told := json.loads(line))["event"] == event:
                return dict(told)
        raise RuntimeError(f"{self._popen.args!r} ended before it was {event}")

    def release(self) -> None:
        """Let a sender begin."""
        assert self._popen.stdin
        self._popen.stdin.write(b"\n")

    def cpu(self) -> float:
        return float(sum(self.process.cpu_times()[:2]))
