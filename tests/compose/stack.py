"""The project's own docker-compose.yml, run under a name and on ports that collide with nothing."""

import json
import os
import re
import secrets
import shlex
import subprocess
import time
from functools import cache
from typing import NamedTuple

from tests import needs
from tests.system.processes import ROOT, free_port, wait_until

IMAGE = "chaos-repeater-test"
CHAIN = ("sender", "link-1", "relay", "link-2", "receiver", "monitor")
IMPAIRED = {"loss": "20%", "attenuation": "6dB", "rate": 2500}  # the rate shortens each search
PATIENCE = 180  # seconds

_READING = re.compile(r"^(relay|receiver): (t=.*)$", re.MULTILINE)


def attempt(*command, **options):
    words = [str(word) for word in command]
    return subprocess.run(words, capture_output=True, text=True, check=False, **options)


def run(*command, **options):
    done = attempt(*command, **options)
    assert done.returncode == 0, f"{done.args}\n{done.stdout[-3000:]}{done.stderr[-3000:]}"
    return done.stdout.strip()


def docker(*arguments, **options):
    return run("docker", *arguments, **options)


@cache
def compose_command():
    """COMPOSE_TEST_COMMAND, else Compose v2 if it is installed, else docker-compose."""
    if attempt(needs.program("docker"), "info").returncode:
        needs.missing("Docker is not running")
    if chosen := os.environ.get("COMPOSE_TEST_COMMAND"):
        return shlex.split(chosen)
    if attempt("docker", "compose", "version").returncode == 0:
        return ["docker", "compose"]
    return [needs.program("docker-compose")]


class Reading(NamedTuple):
    """One line of the monitor's log."""

    locked: bool
    error: float  # infinite where the monitor has no true signal to compare with
    gamma: float
    gain: float
    samples: int
    lost: int

    @classmethod
    def parse(cls, text):
        fields = dict(re.findall(r"(\S+)=(\S+)", text))
        numbers = [_number(fields.get(name, "")) for name in ("error", "gamma", "gain")]
        return cls(
            fields["state"] == "locked", *numbers, int(fields["samples"]), int(fields["lost"])
        )


def _number(text):
    try:
        return float(text)
    except ValueError:
        return float("inf")


class Stack:
    """Keywords are settings: `loss="20%"` sets REPEATER_LOSS. Leaving removes everything."""

    def __init__(self, directory, *, profile=None, override=None, **settings):
        self.project = f"repeater-test-{secrets.token_hex(4)}"
        self.ports = {
            name: free_port() for name in ("dashboard", "metrics", "mqtt_dashboard", "broker_port")
        }
        settings = {"image": IMAGE, **self.ports, **settings}
        self._environment = {k: v for k, v in os.environ.items() if not k.startswith("REPEATER_")}
        self._environment |= {f"REPEATER_{k.upper()}": str(v) for k, v in settings.items()}
        self.env_file = directory / "test.env"  # in place of a developer's own .env
        self.env_file.touch()
        self._command = [*compose_command(), "-p", self.project, "--env-file", self.env_file]
        self._command += ["--profile", profile] if profile else []
        self._command += ["-f", "docker-compose.yml", "-f", override] if override else []

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.compose("down", "--volumes", "--remove-orphans")

    def compose(self, *arguments):
        return run(*self._command, *arguments, cwd=ROOT, env=self._environment)

    def containers(self, service=None):
        labels = [f"project={self.project}", *([f"service={service}"] if service else [])]
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return docker("ps", "--all", "--quiet", *filters).split()

    def container(self, service):
        (only,) = self.containers(service)
        return only

    def inspect(self, service):
        return json.loads(docker("inspect", self.container(service)))[0]

    def execute(self, service, *command):
        return attempt("docker", "exec", self.container(service), *command)

    def log(self, service):
        done = attempt("docker", "logs", self.container(service))
        return done.stdout + done.stderr

    def wait(self, condition, what):
        """Each look starts a process, so it looks seldom. A failure shows every log's end."""

        def look():
            return condition() or time.sleep(0.5)

        def report():
            return f"{what}\n{self.compose('logs', '--no-color', '--tail=12')}"

        return wait_until(look, report, PATIENCE)

    def progressing(self, service):
        """By the image's own health check, run now."""
        return self.execute(service, "repeater", "health").returncode == 0

    def readings(self, monitor="monitor"):
        found = {"relay": [], "receiver": []}
        for node, text in _READING.findall(docker("logs", self.container(monitor))):
            found[node].append(Reading.parse(text))
        return found

    def await_lock(self, monitor="monitor", lines=3):
        """Wait until relay and receiver are both locked, with error under 0.02, in `lines`
        consecutive lines logged from now on. Returns the receiver's."""
        old = {node: len(found) for node, found in self.readings(monitor).items()}

        def locked():
            now = {n: found[old[n] :][-lines:] for n, found in self.readings(monitor).items()}
            return (
                all(
                    len(last) == lines
                    and all(reading.locked and reading.error < 0.02 for reading in last)
                    and last[0].samples - last[0].lost < last[-1].samples - last[-1].lost
                    for last in now.values()
                )
                and now["receiver"]
            )

        return self.wait(locked, "lock")
