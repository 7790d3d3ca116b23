"""Real processes for tests: started, watched, and always ended by their own ids.

def test_it(processes):                      # the fixture in tests/system/conftest.py
    address = free_address()
    sender = processes.repeater("send", "--to", address)
    sender.wait_for("publishing")
    assert sender.stop() == 0
"""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[2]
PATIENCE = 120  # seconds: a cold compile on a loaded machine


def _ports():
    """Below the range that systems hand out, in a block for each test process."""
    first = 10000 + os.getpid() % 200 * 100
    while True:
        yield from range(first, first + 100)


_candidates = _ports()


def free_port():
    for _ in range(100):
        port = next(_candidates)
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise AssertionError("no free port")


def free_address():
    return f"tcp://127.0.0.1:{free_port()}"


def free_udp_address():
    """Tests take UDP ports only from their own block, so a number that is free for TCP will do."""
    return f"udp://127.0.0.1:{free_port()}"


def wait_until(condition, what="the condition", timeout=PATIENCE):
    """Return the first true value of condition(). `what` may be a function, for a late message."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what() if callable(what) else what}")
        time.sleep(0.02)
    return value


class Process:
    """Output goes to files, so that no pipe can fill and stall the process."""

    def __init__(self, command, logs, *, cwd, env=None, stdin=subprocess.DEVNULL):
        self.command = [str(part) for part in command]
        self._out, self._err = logs.with_suffix(".out"), logs.with_suffix(".err")
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("REPEATER_")}
        inherited |= {k: v for k, v in os.environ.items() if k == "REPEATER_CACHE"}
        inherited.pop("PYTHONDONTWRITEBYTECODE", None)  # or every process compiles every module
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.popen = subprocess.Popen(
                self.command, cwd=cwd, env=inherited | (env or {}), stdin=stdin, stdout=out,
                stderr=err, start_new_session=True,
            )  # fmt: skip
        self.pid = self.popen.pid

    def __repr__(self):
        return f"<{' '.join(self.command[1:])}: status {self.popen.poll()}\n{self.stderr[-2000:]}>"

    @property
    def stdout(self):
        return self._out.read_text("utf-8", "replace")

    @property
    def stderr(self):
        return self._err.read_text("utf-8", "replace")

    @property
    def alive(self):
        return self.popen.poll() is None

    def json(self):
        """Wait for exit status 0, and parse standard output."""
        assert self.wait() == 0, self
        return json.loads(self.stdout)

    def memory(self):
        return psutil.Process(self.pid).memory_info().rss

    def children(self):
        return psutil.Process(self.pid).children(recursive=True)

    def wait_until(self, condition, what="the condition", timeout=PATIENCE):
        """As wait_until, but fails at once if this process ends first."""

        def check():
            alive = self.alive
            value = condition()
            assert value or alive, f"ended before {what}: {self}"
            return value

        return wait_until(check, lambda: f"{what}: {self}", timeout)

    def wait_for(self, text, count=1, timeout=PATIENCE):
        """Wait until the text has appeared `count` times on either stream."""
        self.wait_until(lambda: (self.stdout + self.stderr).count(text) >= count, text, timeout)

    def wait(self, timeout=PATIENCE):
        wait_until(lambda: not self.alive, lambda: f"the end of {self}", timeout)
        return self.popen.returncode

    def send_signal(self, number):
        self.popen.send_signal(number)

    def stop(self, number=signal.SIGTERM, timeout=PATIENCE):
        self.send_signal(number)
        return self.wait(timeout)

    def kill(self):
        """SIGKILL for this process alone."""
        self.popen.kill()
        self.popen.wait()

    def close(self):
        with suppress(psutil.Error):
            for child in self.children() if self.alive else []:
                child.kill()
        self.kill()
        if self.popen.stdin:
            with suppress(OSError):
                self.popen.stdin.close()


class Processes:
    """Everything that one test starts. Each runs in `directory`, with no REPEATER_* inherited."""

    def __init__(self, directory):
        self.directory = directory
        self._logs = directory / "process-logs"
        self._logs.mkdir(exist_ok=True)
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for process in self._started:
            process.close()

    def start(self, *command, **options):
        logs = self._logs / str(len(self._started))
        self._started.append(Process(command, logs, cwd=self.directory, **options))
        return self._started[-1]

    def python(self, *arguments, **options):
        return self.start(sys.executable, *arguments, **options)

    def repeater(self, *arguments, **options):
        return self.python("-m", "repeater", *arguments, **options)

    def run(self, *arguments, **options):
        """Start `repeater ...` and wait for its end."""
        process = self.repeater(*arguments, **options)
        process.wait()
        return process
