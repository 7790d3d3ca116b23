"""Live sensors as real processes: a pipe, a serial line, and a shell loop with mosquitto_pub."""

import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests import needs
from tests.broker import Broker
from tests.system.processes import free_address, wait_until


def rossler(count, dt):
    def field(_, state):
        x, y, z = state
        return -y - z, x + 0.2 * y, 0.2 + (x - 10) * z

    times = 50 + dt * np.arange(count)
    return solve_ivp(field, (0, times[-1]), (1, 1, 0), "DOP853", times, rtol=1e-9, atol=1e-9).y[0]


def received(processes, address, count):
    return processes.repeater("receive", "--from", address, "--samples", count, "--out", "rows.csv")


def column(tmp_path, name):
    with (tmp_path / "rows.csv").open() as file:
        return np.array([float(row[name] or "nan") for row in csv.DictReader(file)])


def test_a_pipe_delivers_every_sample_and_its_gaps(processes, tmp_path):
    y, address = rossler(30_000, 0.01), free_address()
    y[5000:5010] = y[20_000:20_300] = np.nan
    lines = "".join(f"{k % 65536},{v!r}\r\n" for k, v in enumerate(y.tolist()) if v == v)
    sender = processes.repeater(
        "send", "--sensor", "-", "--counter", 1, "--to", address, "--json", stdin=subprocess.PIPE
    )
    receiver = received(processes, address, len(y))
    sender.popen.stdin.write(b"Booting\r\n" + lines.encode())
    sender.popen.stdin.close()
    assert receiver.wait() == 0, receiver
    assert [sender.json()[key] for key in ("samples", "lost", "skipped")] == [len(y), 310, 1]
    np.testing.assert_array_equal(column(tmp_path, "received"), y)
    assert np.abs(column(tmp_path, "estimate") - y)[-3000:].mean() < 1e-3 * np.nanstd(y)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
def test_a_serial_line_is_sent_as_it_comes_and_a_stop_needs_no_input(processes, tmp_path):
    import tty

    device, port = os.openpty()
    try:
        tty.setraw(port)
        address = free_address()
        sender = processes.repeater("send", "--sensor", "-", "--to", address, stdin=port)
        receiver = received(processes, address, 4)
        os.write(device, b"1.5\r\n\r\n2.5\r\n3.5\r\n")  # less than a frame
        assert receiver.wait() == 0, receiver
        assert sender.stop() == 0
    finally:
        os.close(device)
        os.close(port)
    np.testing.assert_array_equal(column(tmp_path, "received"), [1.5, np.nan, 2.5, 3.5])


def test_input_with_no_reading_is_refused_with_its_cause(processes, tmp_path):
    (tmp_path / "lines").write_text('{"a": 1, "b": 2}\n')
    with (tmp_path / "lines").open() as lines:
        sender = processes.run(
            "send", "--sensor", "-", "--to", free_address(), "--subscribers", 0, stdin=lines
        )
    assert sender.wait() == 2
    assert "give --field a or b" in sender.stderr.splitlines()[-1]


def shell_loop_through_a_relay(processes, count, dt=0.2):
    """Returns the true samples, those of them that were never sent, and the regenerated ones."""
    y, directory = rossler(count, dt), processes.directory
    k = np.arange(count)
    lost = (k > 0.8 * count) & (k % 40 >= 20) & (k % 40 < 26)
    readings = "".join(f"{n} {y[n]:.4f}\n" for n in k[~lost])
    (directory / "readings").write_text(readings)
    with Broker(directory) as broker:
        where = ("-h", "127.0.0.1", "-p", broker.port)
        reader = processes.start(needs.program("mosquitto_sub"), *where, "-t", "lab/clean")
        relay = processes.repeater(
            "relay", "--from", broker.address("lab/frames"),
            "--to", broker.address("lab/clean?format=json"),
        )  # fmt: skip
        sender = processes.repeater(
            "send", "--sensor", broker.address("lab/raw"), "--field", "x", "--counter", "n",
            "--dt", dt, "--to", broker.address("lab/frames"),
        )  # fmt: skip
        relay.wait_for("ready")
        sender.wait_for("listening")
        publish = f"{needs.program('mosquitto_pub')} -h 127.0.0.1 -p {broker.port} -t lab/raw"
        loop = f'while read n x; do {publish} -m "{{\\"n\\": $n, \\"x\\": $x}}"; done < readings'
        assert processes.start("sh", "-c", loop).wait() == 0

        def frames():
            return [json.loads(line) for line in reader.stdout.split("\n")[:-1]]

        wait_until(lambda: any(f["seq"] + len(f["y"]) >= count for f in frames()), "the last frame")
        regenerated = {f["seq"] + i: value for f in frames() for i, value in enumerate(f["y"])}
    return y, lost, np.array([regenerated.get(n, np.nan) for n in range(count)])


@pytest.mark.slow
def test_mosquitto_pub_feeds_a_relay_and_mosquitto_sub_reads_json(processes):
    y, lost, regenerated = shell_loop_through_a_relay(processes, 1000)
    misses = np.abs(regenerated - y) / y.std()
    assert misses[-100:].mean() < 0.01
    assert misses[lost].mean() < 0.01
