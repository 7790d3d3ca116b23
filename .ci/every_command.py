"""Runs each command once, on the installation that belongs to this Python.

It needs only the standard library, so that nothing here can stand in for a missing dependency.
"""

import csv
import json
import os
import pkgutil
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, chdir
from importlib import import_module
from importlib.resources import files
from pathlib import Path
from urllib.parse import urljoin
from urllib.request import ProxyHandler, build_opener

PACKAGES = ("chaoslink", "sender", "receiver", "repeater")
PATIENCE = 600  # seconds for one command: a cold compile on a loaded machine

fetch = build_opener(ProxyHandler({})).open
tried = set()
cleanup = ExitStack()


class Command:
    def __init__(self, line, stdin=subprocess.DEVNULL):
        self.line, self._began = line, time.monotonic()
        name, *arguments = line.split()
        tried.add(name)
        self._out, self._err = Path(f"{id(self)}.out"), Path(f"{id(self)}.err")
        program = Path(sys.executable).with_name("repeater")
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self._process = subprocess.Popen(
                [program, name, *arguments], stdin=stdin, stdout=out, stderr=err
            )
        cleanup.callback(self._process.wait)
        cleanup.callback(self._process.kill)

    @property
    def log(self):
        return self._err.read_text("utf-8")

    def await_log(self, pattern):
        while not (found := re.search(pattern, self.log + self._out.read_text("utf-8"))):
            self._require(self._process.poll() is None, f"ended before it said {pattern}")
            self._require(time.monotonic() - self._began < PATIENCE, f"never said {pattern}")
            time.sleep(0.1)
        return found[0]

    def finish(self):
        """Its standard output, once it has ended well."""
        try:
            status = self._process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            status = "nothing: it hangs"
        self._require(status == 0, f"exited with {status}")
        self._require(not re.search(r"Traceback|\wWarning", self.log), "let Python complain")
        print(f"{time.monotonic() - self._began:5.1f} s  repeater {self.line}", flush=True)
        return self._out.read_text("utf-8")

    def stop(self):
        self._process.terminate()
        return self.finish()

    def _require(self, holds, failure):
        if not holds:
            sys.exit(f"repeater {self.line}: {failure}\n{self.log[-3000:]}")


def run(line):
    return Command(line).finish()


def free_ports(count):
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


def import_everything():
    for package in PACKAGES:
        assert files(package).joinpath("py.typed").is_file(), package
        for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
            if not module.name.endswith("__main__"):
                import_module(module.name)


def try_records():
    assert "rossler" in run("systems")
    assert json.loads(run("simulate fading-radio --out simulated.db --json"))["passed"]
    run("report simulated.db")
    run("export simulated.db --out copy.db")
    assert json.loads(run("run --duration 100 --rate max --json"))["nodes"][0]["locked"]
    assert run("export copy.db --table events").startswith("node,")


def try_nodes():
    """An encrypted chain with a monitor, which also leaves a recording."""
    run("keygen group")
    sent, linked, relayed, *telemetry, control = free_ports(7)
    key = "--key group.key_secret"
    nodes = [
        Command(f"{line} {key}")
        for line in (
            f"send --to {sent} --rate 5000 --telemetry {telemetry[0]}",
            f"link --from {sent} --to {linked} --telemetry {telemetry[1]} --control {control}",
            f"relay --from {linked} --to {relayed} --telemetry {telemetry[2]} --health beat",
        )
    ]
    sources = " ".join(f"--from {port}" for port in telemetry)
    monitor = Command(f"monitor {sources} --control {control} --dashboard 0 --metrics 0 {key}")
    run(f"receive --from {relayed} --samples 15000 --out rows.csv {key}")
    run("health --health beat --within 60")
    monitor.await_log("state=locked")
    page = monitor.await_log(r"(?<=dashboard: )\S+")
    assets = re.findall(r'(?:src|href)="([^"#]+)"', fetch(page).read().decode())
    assert assets and all(fetch(urljoin(page, asset)).read() for asset in assets)
    assert b"repeater_locked{" in fetch(monitor.await_log(r"(?<=metrics: )\S+")).read()
    run(f"set link loss=10% --dashboard {page}")
    for node in (monitor, *nodes):
        node.stop()


def try_models():
    run("learn rows.csv --column received")
    run("fit rows.csv --column received --system rossler --fix time_unit")


def try_sensor():
    """A relay reads those samples as a device would print them, and fills the ones left out."""
    with Path("rows.csv").open(encoding="utf-8") as file:
        values = [row["received"] for row in csv.DictReader(file)]
    sent = {n: value for n, value in enumerate(values) if n % 500 < 490 and value != "nan"}
    Path("lines.txt").write_text("".join(f"{n},{value}\n" for n, value in sent.items()), "utf-8")
    with Path("lines.txt").open("rb") as lines:
        relay = Command("relay --sensor - --counter 1 --field 2 --system sensor.npz --to -", lines)
        rows = list(csv.DictReader(relay.finish().splitlines()))
    measured = [float(row["value"]) for row in rows if row["source"] == "measured"]
    assert measured == [float(value) for value in sent.values()]
    assert len(rows) - len(measured) > 200


def try_table():
    lines = (f"{n},{2 * n % 7}\n" for n in range(99) if n != 80)
    Path("table.csv").write_text("n,x\n" + "".join(lines), "utf-8")
    with Path("table.csv").open("rb") as table:
        live = Command("fill - --state state", table).finish()
    for text in (run("fill table.csv --plot table.png"), live):
        rows = csv.DictReader(text.splitlines())
        assert [row["n"] for row in rows if row["filled"] == "1"] == ["80"]


def try_lab():
    run("stability --points 8 --periods 200 --out stability.png")
    sweep = run("sweep --vary loss=0%:50%:4 --seeds 2 --duration 100 --workers 2 --json")
    assert len(json.loads(sweep)["points"]) == 4
    run("paper --only 6 --starts 16")
    assert Path("paper/figure-6.png").stat().st_size


if __name__ == "__main__":
    os.environ.pop("REPEATER_HEALTH", None)  # the image's one file is for one node
    with tempfile.TemporaryDirectory() as folder, chdir(folder), cleanup:
        import_everything()
        try_records()
        try_nodes()
        try_models()
        try_sensor()
        try_table()
        try_lab()
    if untried := import_module("repeater.cli.main").COMMANDS.keys() - tried:
        sys.exit(f"add these commands to .ci/every_command.py: {', '.join(sorted(untried))}")
