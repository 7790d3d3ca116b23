"""`repeater run` and `repeater simulate`, as their users start them."""

import json
import os
import re
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress

import psutil
import pytest
from bokeh.client import pull_session

from repeater import load_scenario, simulate
from repeater.monitor.storage.reader import read_record
from repeater.rig.launcher import Launcher
from tests import needs
from tests.system.processes import ROOT, wait_until

FIXTURE = ROOT / "tests" / "repeater" / "rig" / "format-1.toml"


def nodes_of(launcher):
    """The launcher's children by their commands."""
    lines = ((child, child.cmdline()) for child in launcher.children())
    return {line[line.index("repeater") + 1]: child for child, line in lines}


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def recorded(path):
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("PRAGMA integrity_check").fetchone() == ("ok",)
    with read_record(path) as record:
        return record.summary()["nodes"]


@pytest.fixture
def running(processes):
    launcher = processes.repeater(
        "run", "--duration", 1e4, "--rate", 5000, "--out=run.db", "--json"
    )
    launcher.wait_for("state=locked")
    return launcher


def test_run_flat_out_gives_the_figures_of_simulate(processes):
    flags = [FIXTURE, "--rate=max", "--reorder=5%", "--duplicate=5%", "--corrupt=2%", "--json"]
    flags += ["--set", "link-1.jitter=30ms"]
    environment = {"REPEATER_SEED": "5", "REPEATER_FORWARD": "0", "REPEATER_HOPS": "2"}
    live = processes.repeater("run", *flags, env=environment).json()
    simulated = processes.repeater("simulate", *flags, "--no-record", env=environment).json()
    assert [node["name"] for node in live["nodes"]] == ["relay-1", "adaptive", "steady"]
    assert {"error", "gamma", "locked", "lock_time", "samples", "lost"} < set(live["nodes"][0])
    assert live["nodes"] == simulated["nodes"]
    assert [link["lost"] for link in live["links"]] == [k["lost"] for k in simulated["links"]]
    assert (live["seed"], live["passed"]) == (5, True)
    assert recorded(processes.directory / live["record"]) == live["nodes"]
    assert (processes.directory / live["plot"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_paced_run_on_a_terminal_is_live_loses_nothing_and_fails_its_expectation(tmp_path):
    (tmp_path / "strict.toml").write_text("rate = 10000\nsnr = 20\n[expect]\nerror = 1e-9")
    (tmp_path / "sender.py").write_text("raise SystemExit('a file of the user, not the package')")
    ours, theirs = pytest.importorskip("pty").openpty()
    launcher = subprocess.Popen(
        [sys.executable, "-P", "-m", "repeater", "run", "strict.toml", "--out", "run.db"],
        cwd=tmp_path, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"},
    )  # fmt: skip
    os.close(theirs)
    screen = b""
    try:
        with suppress(OSError):  # the end of a terminal's output
            while more := os.read(ours, 4096):
                screen += more
        assert launcher.wait() == 1
    finally:
        launcher.kill()
        os.close(ours)
    assert b"\x1b[2K" in screen
    assert b"FAILED receiver: error is" in screen
    assert b"run.png" in screen
    assert recorded(tmp_path / "run.db") == simulate(tmp_path / "strict.toml").nodes


@pytest.mark.slow
@needs.posix
def test_ctrl_c_ends_four_processes_cleanly_with_the_record_whole(running, tmp_path):
    nodes = nodes_of(running)
    assert set(nodes) == {"send", "link", "receive", "monitor"}
    os.killpg(running.pid, signal.SIGINT)
    result = running.json()
    assert result["interrupted"] and result["nodes"][0]["locked"]
    assert recorded(tmp_path / "run.db") == result["nodes"]
    assert (tmp_path / "run.png").exists()
    assert all(map(gone, nodes.values()))
    assert "Traceback" not in running.stderr


@pytest.mark.slow
@needs.posix
@pytest.mark.parametrize(
    ("command", "number", "fate"),
    [
        ("link", "SIGKILL", "link-1 died of signal 9"),
        ("monitor", "SIGTERM", "monitor was stopped from outside"),
    ],
)
def test_a_node_that_dies_is_named_and_the_rest_are_stopped(
    running, tmp_path, command, number, fate
):
    nodes = nodes_of(running)
    nodes[command].send_signal(getattr(signal, number))
    assert running.wait() == 1
    assert running.stderr.splitlines()[-1].startswith(f"error: {fate}")
    assert json.loads(running.stdout)["passed"] is False
    assert all(map(gone, nodes.values()))
    assert recorded(tmp_path / "run.db")[0]["samples"] > 0


@pytest.mark.slow
def test_no_node_outlives_a_killed_launcher(running, tmp_path):
    nodes = nodes_of(running).values()
    running.kill()
    try:
        wait_until(lambda: all(map(gone, nodes)), "the nodes to end", 30)
    finally:
        for node in nodes:
            with suppress(psutil.NoSuchProcess):
                node.kill()
    assert recorded(tmp_path / "run.db")[0]["samples"] > 0


@pytest.mark.slow
def test_what_only_a_node_can_refuse_still_gets_one_line_and_leaves_no_record(processes):
    launcher = processes.run("run", "--recording", "absent.csv", "--out", "run.db")
    assert launcher.wait() == 2
    (line,) = launcher.stderr.splitlines()
    assert "absent.csv" in line
    assert not list(processes.directory.glob("run.*"))


@pytest.mark.slow
def test_a_busy_port_is_refused_before_anything_starts(processes):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        launcher = processes.run("run", "--metrics", port := taken.getsockname()[1])
    assert launcher.wait() == 2
    (line,) = launcher.stderr.splitlines()
    assert str(port) in line


@pytest.mark.slow
def test_the_demo_goes_on_while_its_page_is_open_and_then_ends_by_itself(processes, tmp_path):
    def samples():
        return sum(node["samples"] for node in recorded(tmp_path / "run.db"))

    launcher = processes.repeater(
        "run", "--dashboard=auto", "--rate=1500", "--out=run.db", "--json"
    )
    launcher.wait_for("dashboard: http")
    with pull_session(url=re.search("dashboard: (http.*)", launcher.stderr)[1]):
        launcher.wait_until(lambda: samples() > 38_000)  # unwatched, it ends at 30,000
    result = launcher.json()
    (node,) = result["nodes"]
    assert (result["passed"], node["locked"], node["lost"]) == (True, True, 0)
    assert node["error"] < 1e-6
    assert 0.24 < node["gamma"] < 4.58


@pytest.mark.slow
def test_a_run_whose_end_never_arrives_fails_and_does_not_hang(monkeypatch, tmp_path):
    monkeypatch.setattr("repeater.rig.launcher._time_to_drain", lambda _: 0.0)
    scenario = load_scenario(None, {"duration": 1, "delay": "10min", "quiet": True})
    outcome = Launcher(scenario).run(tmp_path / "run.db")
    assert outcome.passed is False
    assert "never reached link-1" in outcome.failure
