"""The flags for readings in real commands, and readings that wait or come late in a real pipe."""

import json
import subprocess

import numpy as np
import pytest

from repeater import learn
from tests.system.test_sensor_to_values import rows, values

Y = np.round(np.sin(0.3 * np.arange(600)), 4)


def started(processes, *command):
    return processes.repeater(*command, "--sensor", "-", "--to", "-", stdin=subprocess.PIPE)


def write(node, *lines):
    node.popen.stdin.write("".join(f"{line}\n" for line in lines).encode())
    node.popen.stdin.flush()


def two_devices(folder):
    lines = (
        f"{1_700_000_000 + 60 * k},{name},{-200 if k == 9 else sign * Y[k]}"
        for k in range(len(Y))
        for name, sign in (("attic", 1), ("cellar", -1))
        if k != 20
    )
    (path := folder / "log.csv").write_text("\n".join(["ts,where,y", *lines]))
    return path


@pytest.mark.parametrize(
    "command", [("send",), pytest.param(("relay", "--system", "learn"), marks=pytest.mark.slow)]
)
def test_a_backlog_goes_out_after_the_reading_that_overtook_it(processes, command):
    def message(k):
        return json.dumps({"ts": 1_700_000_000 + 60 * k, "v": k + 0.5})

    node = started(processes, *command, "--timestamp", "ts", "--dt", "1min")
    write(node, *map(message, [*range(10), 15]))
    node.wait_for(",15.5,")
    write(node, *map(message, [*range(10, 15), 16]))
    node.popen.stdin.close()
    assert node.wait() == 0
    measured = [int(row["seq"]) for row in rows(node) if row["source"] == "measured"]
    assert measured == [*range(10), 15, *range(10, 15), 16]
    assert "dropped" not in node.stderr


def test_first_readings_that_are_in_doubt_go_out_after_a_pause(processes):
    node = started(processes, "send", "--dt", 1)
    write(node, "logger v1.2", "volt: 0.5", "volt: 0.7")
    node.wait_for(",0.7,")
    node.popen.stdin.close()
    assert node.wait() == 0 and values(node) == [(0, 0.5), (1, 0.7)]


@pytest.mark.parametrize("source", ["--recording", "--sensor"])
def test_the_flags_mean_the_same_for_a_file_and_a_pipe(processes, tmp_path, source):
    path = two_devices(tmp_path)
    flags = ("--by", "where", "--series", "cellar", "--column", "y", "--missing=-200")
    with path.open() as log:
        origin = (source, path if source == "--recording" else "-")
        node = processes.repeater("send", *origin, *flags, "--rate", "max", "--to", "-", stdin=log)
        assert node.wait() == 0
    assert values(node) == [(k, -Y[k]) for k in range(len(Y)) if k not in (9, 20)]
    assert float(rows(node)[-1]["t"]) == 60 * 599


@pytest.mark.slow
def test_a_model_to_start_from_gives_a_sensor_its_interval(processes, tmp_path):
    found = learn(two_devices(tmp_path), field="y", series="cellar", missing=-200)
    found.save(model := tmp_path / "sensor.npz")
    node = started(processes, "relay", "--system", "learn", "--start-from", model)
    write(node, *Y[:3])
    node.popen.stdin.close()
    assert node.wait() == 0
    assert [float(row["t"]) for row in rows(node)] == [0, 60, 120]
