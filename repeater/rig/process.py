"""One node's process, as its launcher sees it.

The launcher holds the node's standard input open, and the node stops when that pipe closes. So no
node outlives its launcher, even one that was killed. See chaoslink.stream.runtime.shutdown.
"""

import errno
import json
import os
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from chaoslink import launch
from chaoslink.errors import InputError, RunError
from repeater.flags import PREFIX

# Other REPEATER_* variables are in the scenario already, and reach the nodes as flags.
_INHERITED = (f"{PREFIX}CACHE", f"{PREFIX}TOKEN")


class NodeProcess:
    def __init__(self, name: str, arguments: Sequence[str], on_terminal: bool = False) -> None:
        self.name = name
        self.lines: deque[str] = deque(maxlen=1000)  # its log, unless it has the terminal
        self.events: dict[str, dict[str, Any]] = {}  # the latest of each kind
        self.last_error = ""  # its error message, or the last line of a crash
        try:
            # A session of its own, so that Ctrl-C reaches only the launcher, which stops each node.
            self._process = subprocess.Popen(
                [*_python(), "-m", "repeater", *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=None if on_terminal else subprocess.PIPE,
                env=_environment(),
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except (OSError, ValueError) as error:
            raise _cannot_start(self.name, error) from None
        pipes = ((self._process.stdout, self._take_event), (self._process.stderr, self._take_line))
        self._readers = [_read(pipe, take) for pipe, take in pipes if pipe]

    @property
    def status(self) -> int | None:
        """None until the process has ended and all that it said has been read."""
        return None if any(reader.is_alive() for reader in self._readers) else self._process.poll()

    @property
    def failed(self) -> bool:
        """Whether it has ended for any reason but the end of the stream."""
        status = self.status
        return status is not None and not (
            status == 0 and self.events.get("ended", {}).get("finished")
        )

    @property
    def failure(self) -> str:
        """How it failed, as a sentence that names it."""
        status = self.status or 0
        if status < 0:
            return f"{self.name} died of signal {-status} ({signal.strsignal(-status)})"
        if status == 0:
            return f"{self.name} was stopped from outside"
        return f"{self.name} exited with {status}" + (self.last_error and f": {self.last_error}")

    def release(self) -> None:
        """Let a source begin its stream."""
        assert self._process.stdin
        with suppress(OSError):
            os.write(self._process.stdin.fileno(), b"\n")

    def stop(self, timeout: float) -> None:
        """Ask it to finish, and wait that many seconds at most."""
        assert self._process.stdin
        self._process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(max(timeout, 0))

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def _take_event(self, line: str) -> None:
        with suppress(ValueError, TypeError, KeyError):
            event = json.loads(line)
            self.events[event["event"]] = event

    def _take_line(self, line: str) -> None:
        if not line.startswith("warning: "):
            self.last_error = line.removeprefix("error: ")
        if not line.startswith("error: "):
            self.lines.append(line)


def _read(pipe: IO[bytes], take: Callable[[str], None]) -> threading.Thread:
    def read() -> None:
        with pipe:
            for line in pipe:
                if text := line.decode(errors="replace").rstrip():
                    take(text)

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    return reader


def _python() -> list[str]:
    """Keep a user's own sender.py out of the imports, unless this package is run from there."""
    from_here = Path(__file__).resolve().parents[2] == Path.cwd().resolve()
    return [sys.executable] if from_here else [sys.executable, "-P"]


def _environment() -> dict[str, str]:
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(PREFIX) or k in _INHERITED}
    # No node does large linear algebra, and each would start a thread for every core.
    return {"OPENBLAS_NUM_THREADS": "1", **inherited, launch.LAUNCHED: "1", launch.HELD: "1"}


def _cannot_start(name: str, error: OSError | ValueError) -> Exception:
    if isinstance(error, ValueError) or error.errno == errno.E2BIG:
        cause = f"the settings of {name} do not fit on a command line"
        return InputError(f"{cause}; shorten its schedules, or use simulate")
    return RunError(f"cannot start {name}: {error.strerror}; run fewer nodes, or use simulate")
