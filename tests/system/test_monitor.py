"""What a record survives: kill -9, a restart of its monitor, and a full disk."""

import random
import sqlite3
import time
from contextlib import closing, suppress

import numpy as np
import pytest

from chaoslink.errors import InputError
from repeater.monitor.storage.reader import read_record
from tests.repeater.monitor.made_up import trace
from tests.system.telemetry import Telemetry

# A limit on the size of files fails a write just as a full disk does, and needs no privilege.
LIMITED = """
import resource, runpy
resource.setrlimit(resource.RLIMIT_FSIZE, (1_500_000, 1_500_000))
runpy.run_module("repeater", run_name="__main__")
"""


def last_sample(path):
    with suppress(InputError), read_record(path) as record:
        return max(map(record.end, record.streams.values()), default=0)
    return 0


def check_whole(path):
    with read_record(path) as record:
        samples = record.samples()
        assert record.count("receiver", kept=False) == len(samples["seq"])
    assert (np.diff(samples["seq"]) > 0).all()
    expected = trace(0, samples["seq"][-1] + 1).estimate[samples["seq"]]
    np.testing.assert_allclose(samples["estimate"], expected, rtol=0, atol=1e-12)
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    return samples["seq"]


def kill_at_random(processes, telemetry, path, chance):
    """Start a monitor, kill it once it records, and return the seconds that the record lacks."""
    before = last_sample(path)
    monitor = processes.repeater("monitor", "--from", telemetry.address, "--out", path)
    monitor.wait_until(lambda: last_sample(path) > before, "new samples")
    time.sleep(chance.uniform(0, 1.5))
    moment = time.monotonic()
    monitor.kill()
    return telemetry.seconds_behind(last_sample(path), moment)


@pytest.mark.slow
def test_a_killed_monitor_loses_under_a_second_and_the_next_adds_to_its_record(processes, tmp_path):
    path, chance, kept = tmp_path / "run.db", random.Random(1), []
    with Telemetry(rate=10_000) as telemetry:
        for _ in range(4):
            assert kill_at_random(processes, telemetry, path, chance) < 1
            seq = check_whole(path)
            np.testing.assert_array_equal(seq[: len(kept)], kept)
            assert len(seq) > len(kept)
            kept = seq


@pytest.mark.slow
def test_a_full_disk_is_reported_and_what_was_written_is_kept(processes, tmp_path):
    pytest.importorskip("resource")
    with Telemetry(rate=10_000) as telemetry:
        monitor = processes.python(
            "-c", LIMITED, "monitor", "--from", telemetry.address, "--out", "run.db", "--quiet"
        )
        assert monitor.wait() == 1
    assert "Traceback" not in monitor.stderr
    assert "the disk is full" in monitor.stderr.splitlines()[-1]
    assert len(check_whole(tmp_path / "run.db")) > 0
