"""Sweeps on real worker processes and a real Dask cluster, some of them killed on the way."""

import os
import re
import signal
import sys
from contextlib import suppress

import psutil
import pytest

from chaoslink.dynamics import cache
from repeater import sweep
from repeater.lab.runs.workers import cores
from tests import needs
from tests.system.processes import free_port, wait_until

# Test processes share the cache folder, and each must know its own journal there.
SEED = 424200 + 100 * int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
SETTINGS = {"vary": "loss=0%:95%:40", "snr": "15dB", "seeds": 8, "duration": 200, "seed": SEED}
ARGUMENTS = ["sweep", "--json", *(f"--{name}={value}" for name, value in SETTINGS.items())]

two_cores = pytest.mark.skipif(cores() < 2, reason="one core gets no workers")


@pytest.fixture(scope="module")
def expected():
    """The errors of one process that is never disturbed."""
    return sweep(workers=1, resume=False, **SETTINGS)["error"].tolist()


def errors(process):
    return [point["error"] for point in process.json()["points"]]


def journals():
    """Those of this module's sweep, which its seed tells from any other test's."""
    found = []
    for path in cache.folder().glob("journal_*"):
        with suppress(FileNotFoundError):
            found += [path] * (f"[{SEED}, " in path.read_text())
    return found


@pytest.fixture(autouse=True)
def _nothing_left_from_a_failed_test():
    for path in journals():
        path.unlink()


@pytest.fixture
def bare(tmp_path):
    """The environment of a slim image, which has neither psutil nor pgrep."""
    (tmp_path / "bare").mkdir()
    (tmp_path / "bare" / "psutil.py").write_text("raise ImportError")
    return dict.fromkeys(("PATH", "PYTHONPATH"), str(tmp_path / "bare"))


@pytest.mark.slow
@needs.posix
@two_cores
def test_a_sweep_goes_on_after_ctrl_c_and_after_a_killed_worker(processes, expected, bare):
    options = [*ARGUMENTS, "--workers", "2"]
    first = processes.repeater(*options, env=bare)
    first.wait_until(journals, "a finished job")
    children = first.children()
    os.killpg(first.pid, signal.SIGINT)
    assert first.wait() == 130
    assert "Traceback" not in first.stderr
    wait_until(lambda: not any(map(running, children)), "the workers to end")

    second = processes.repeater(*options, env=bare)
    worker = second.wait_until(lambda: [c for c in second.children() if is_worker(c)], "a worker")
    worker[0].kill()
    assert second.wait() == 1
    assert "run the same command again" in second.stderr

    third = processes.repeater(*options, env=bare)
    assert errors(third) == expected
    assert re.search(r"resuming with [1-9]\d* of 320 runs done", third.stderr)
    assert "Traceback" not in second.stderr + third.stderr


@needs.posix
@two_cores
def test_no_worker_outlives_a_sweep_that_is_killed(processes):
    process = processes.repeater(*ARGUMENTS, "--workers", "2")
    process.wait_until(journals, "a finished job")
    workers = [child for child in process.children() if is_worker(child)]
    process.kill()
    assert len(workers) == 2
    wait_until(lambda: not any(map(running, workers)), "the workers to end")


STARVED_THREADS = """
import sys, threading, time
from repeater.lab.runs.pool import processes

def starve_if_daemon(*event):
    daemon = threading.current_thread().daemon
    sys.setprofile((lambda *event: time.sleep(0.001)) if daemon else None)

threading.setprofile(starve_if_daemon)
with processes(2) as pool:
    assert pool.submit(abs, -1).result() == 1
print(*(thread.name for thread in threading.enumerate()))
"""


def test_on_a_busy_machine_no_thread_is_left_to_clean_up_while_python_exits(processes):
    process = processes.python("-c", STARVED_THREADS)
    assert process.wait() == 0
    assert process.stdout.split() == ["MainThread"]
    assert process.stderr == ""


def running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def is_worker(process):
    return running(process) and "popen_loky" in " ".join(process.cmdline())


@pytest.mark.slow
def test_a_cluster_gives_the_same_figures_though_a_worker_is_killed(processes, expected):
    try:
        from distributed import Client
    except ImportError:
        needs.missing("Dask is not installed")
    address = f"tcp://127.0.0.1:{free_port()}"
    dask = (sys.executable, "-m", "dask")
    quiet = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    processes.start(*dask, "scheduler", "--host", address, *quiet)
    options = ("--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", *quiet)
    doomed, _ = (processes.start(*dask, "worker", address, "--name", n, *options) for n in "ab")
    with Client(address, timeout=120, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        process = processes.repeater(*ARGUMENTS, "--scheduler", address)
        process.wait_until(journals, "a finished job")
        (place,) = (k for k, w in client.scheduler_info()["workers"].items() if w["name"] == "a")
        process.wait_until(lambda: client.processing()[place], "work on the doomed worker")
        doomed.kill()
        assert errors(process) == expected
        assert len(client.nthreads()) == 1
