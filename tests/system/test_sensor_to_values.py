"""One process from a sensor to plain values: a serial port or a pipe in, CSV or MQTT out."""

import csv
import io
import json
import os
import subprocess
import sys
import time

import numpy as np
import pytest

from repeater import read_recording
from tests import needs
from tests.broker import Broker
from tests.sample_frames import rossler
from tests.system.outside import Listener
from tests.system.processes import free_address
from tests.system.serial_device import Device

LEARN = ("--counter", 1, "--field", 2, "--dt", 0.01, "--system", "learn")


def rows(process):
    whole = process.stdout.rpartition("\n")[0]
    assert not whole or whole.startswith("seq,t,value,sigma,source")
    return list(csv.DictReader(io.StringIO(whole)))


def values(process):
    return [(int(row["seq"]), float(row["value"])) for row in rows(process)]


def with_bursts(count, longest, seed=0):
    """Which samples are lost: about a tenth of them, in bursts, and none at either end."""
    random, lost = np.random.default_rng(seed), np.zeros(count, bool)
    for start in range(count // 4, count - 5 * longest, 5 * longest):
        lost[start : start + random.integers(1, longest)] = True
    return lost


def lines(y, lost, start=0, stop=None):
    return "".join(
        f"{k + 700},{y[k].item()!r}\r\n" for k in range(len(y))[start:stop] if not lost[k]
    )


def check_filled(found, y, lost, most_error):
    assert [int(row["seq"]) for row in found] == list(range(len(y)))
    value, sigma, t = (np.array([float(r[key]) for r in found]) for key in ("value", "sigma", "t"))
    assert [row["source"] for row in found] == np.where(lost, "predicted", "measured").tolist()
    np.testing.assert_array_equal(value[~lost], y[~lost])
    np.testing.assert_allclose(t, 0.01 * np.arange(len(y)))
    assert not sigma[~lost].any()
    misses = np.abs(value - y)[lost]
    assert misses.mean() < most_error * y.std()
    assert np.mean(misses < 3 * sigma[lost]) > 0.8


@pytest.fixture(params=["made up", "sensors/shinriki-circuit.txt"])
def signal(request):
    if request.param == "made up":
        return rossler()[::10][:8000]
    return read_recording(needs.shared_file(request.param)).samples[:8000]


@pytest.mark.slow
@needs.posix
def test_a_serial_sensor_comes_back_unchanged_with_its_gaps_filled(processes, tmp_path, signal):
    lost = with_bursts(len(signal), 40)
    cut = int(np.flatnonzero(np.diff(lost.astype(int)) > 0)[-3]) + 1  # a burst begins here
    with Device(tmp_path / "port") as device:
        relay = processes.repeater("relay", "--sensor", device.address, *LEARN, "--to", "-")
        relay.wait_for("ready")
        device.write("99,0.25\r\n" + lines(signal, lost, stop=cut) + "81")  # two broken lines
        device.unplug()
        relay.wait_for("has gone")
        device.plug_in()
        device.write(".5\r\n" + lines(signal, lost, start=cut))
        relay.wait_for(f"\n{len(signal) - 1},")
        assert relay.stop() == 0
    check_filled(rows(relay), signal, lost, 0.05)
    assert f"published {len(signal)} samples, {lost.sum()} of them predicted" in relay.stderr


@pytest.mark.slow
@needs.posix
def test_mosquitto_sub_reads_the_same_values(processes, tmp_path, signal):
    lost = with_bursts(len(signal), 40)
    with Device(tmp_path / "port") as device, Broker(tmp_path) as broker:
        where = ("-h", "127.0.0.1", "-p", broker.port, "-t", "lab/x", "-C", len(signal))
        reader = processes.start(needs.program("mosquitto_sub"), *where)
        to = broker.address("lab/x?format=value")
        processes.repeater("relay", "--sensor", device.address, *LEARN, "--to", to).wait_for(
            "ready"
        )
        device.write(lines(signal, lost))
        assert reader.wait() == 0
    found = [json.loads(line) for line in reader.stdout.splitlines()]
    assert list(found[0]) == ["seq", "t", "value", "sigma", "source"]
    check_filled(found, signal, lost, 0.05)


@pytest.mark.slow
def test_a_file_is_filled_at_once_and_its_marks_survive_two_more_hops(processes, tmp_path):
    y = rossler()[::10][:4000]
    lost = with_bursts(len(y), 30)
    (tmp_path / "log").write_text(lines(y, lost))
    with (tmp_path / "log").open() as log:
        first = processes.run("relay", "--sensor", "-", *LEARN, "--to", "-", stdin=log)
    assert first.wait() == 0, first
    check_filled(rows(first), y, lost, 0.05)

    near, far = free_address(), free_address()
    sender = processes.repeater(
        "send", "--sensor", "-", "--dt", 0.01, "--to", near, stdin=subprocess.PIPE
    )
    waits = ("--until-end", "--subscribers", 2)
    processes.repeater("relay", "--from", near, "--to", far, "--forward", *waits)
    last = processes.repeater("link", "--from", far, "--to", "-", "--until-end")
    filer = processes.repeater("receive", "--from", far, "--out", "rows.csv", "--until-end")
    sender.popen.stdin.write(first.stdout.encode())
    sender.popen.stdin.close()
    assert last.wait() == filer.wait() == 0
    assert last.stdout == first.stdout
    assert filer.stderr.count("a relay's predictions") == 1


@pytest.mark.slow
def test_bare_numbers_reach_a_broker_before_the_relay_exits(processes, tmp_path):
    with Broker(tmp_path) as broker:
        where = ("-h", "127.0.0.1", "-p", broker.port, "-t", "lab/x", "-C", 3)
        reader = processes.start(needs.program("mosquitto_sub"), *where)
        relay = processes.repeater(
            "relay", "--sensor", "-", "--dt", 1, "--forward",
            "--to", broker.address("lab/x?format=number"), stdin=subprocess.PIPE,
        )  # fmt: skip
        relay.popen.stdin.write(b"0.1\nnan\n-2e-07\n3\n")
        relay.popen.stdin.close()
        assert relay.wait() == reader.wait() == 0
    assert reader.stdout.split() == ["0.1", "-2e-07", "3.0"]


@pytest.mark.slow
@needs.posix
@pytest.mark.parametrize("counter", [False, True], ids=["no counter", "counter restarts"])
def test_the_time_away_is_counted_as_lost_where_no_counter_tells(processes, tmp_path, counter):
    flags = ("--counter", 1) if counter else ()
    batch = [f"{k},{k / 4}\n" for k in range(50)]
    with Device(tmp_path / "port") as device:
        sender = processes.repeater(
            "send", "--sensor", device.address, "--field", 2, *flags, "--dt", 0.02, "--to", "-"
        )
        sender.wait_for("publishing")
        device.write_paced(batch, 0.02)
        left = time.monotonic()
        device.unplug()
        time.sleep(1)
        device.plug_in()
        sender.wait_for("is back")
        away = (time.monotonic() - left) / 0.02
        device.write("".join(batch))
        sender.wait_until(lambda: len(rows(sender)) == 100)
        assert sender.stop() == 0
    seq, found = zip(*values(sender), strict=True)
    assert list(found) == 2 * [k / 4 for k in range(50)]
    gap = seq[50] - 50
    assert away / 2 < gap < 2 * away
    assert f"{gap} lost" in sender.stderr


@needs.posix
def test_a_slow_sensor_is_passed_on_from_its_first_line(processes, tmp_path):
    address = free_address()
    with Device(tmp_path / "port") as device, Listener(address) as listener:
        relay = processes.repeater(
            "relay", "--sensor", device.address, "--dt", 60, "--forward", "--to", address,
            "--subscribers", 1,
        )  # fmt: skip
        relay.wait_for("ready")
        time.sleep(0.2)
        device.write("21.5\r\n21.75\r\n")
        relay.wait_until(lambda: listener.heard)
        assert listener.samples()[1].tolist() == [21.5, 21.75]


@pytest.mark.slow
@needs.posix
def test_a_wrong_baud_rate_is_named(processes, tmp_path):
    with Device(tmp_path / "port") as device:
        sender = processes.repeater("send", "--sensor", device.address, "--dt", 1, "--to", "-")
        device.write(np.random.default_rng(0).bytes(600))
        sender.wait_for("sends no text at 115200 baud")
        second = processes.run("send", "--sensor", device.address, "--dt", 1, "--to", "-")
    assert second.wait() == 2
    assert "another program has it open" in second.stderr


@needs.posix
def test_a_port_that_the_user_may_not_open_is_explained(processes, tmp_path):
    (tmp_path / "port").touch(0)
    command = ["send", "--sensor", f"serial://{tmp_path}/port", "--dt", 1, "--to", "-"]
    if os.geteuid():
        sender = processes.repeater(*command)
    else:
        powerless = (needs.program("setpriv"), "--bounding-set=-all", "--inh-caps=-all")
        sender = processes.start(*powerless, sys.executable, "-m", "repeater", *command)
    assert sender.wait() == 2
    assert sender.stderr.count("\n") == 1
    assert "permission denied" in sender.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--sensor serial:///dev/ttyNONE0 --dt 1", "no such port; plug the device in"),
        ("--sensor /dev/ttyUSB0", "write serial:///dev/ttyUSB0?baud=115200"),
        ("--sensor - --dt 1 --forward", "ended without one reading"),
        ("--sensor - --from :5555", "two inputs"),
        ("--from :5555 --dt 0.1", "--dt is for --sensor"),
        ("--from :5555 --json", "both want standard output"),
        ("--from mqtt://127.0.0.1:1/x?format=value", "read them with --sensor"),
        ("--counter 1", "no input"),
    ],
)
def test_a_refusal_is_one_line(processes, flags, cause):
    relay = processes.run("relay", "--to", "-", *flags.split())
    assert relay.wait() == 2
    assert cause in relay.stderr.splitlines()[-1]
    assert "Traceback" not in relay.stderr
    assert not relay.stdout


@pytest.mark.slow
def test_variables_for_a_sender_leave_a_relay_on_its_stream(processes):
    shared = {"REPEATER_SENSOR": "-", "REPEATER_DT": "0.5", "REPEATER_ARRIVAL_GAPS": "1"}
    source = free_address()
    relay = processes.repeater("relay", "--from", source, "--to", "-", "--forward", env=shared)
    relay.wait_for(f"relaying {source}")


@pytest.mark.slow
def test_an_interval_that_nobody_gave_is_doubted_at_both_ends(processes):
    address = free_address()
    sender = processes.repeater("send", "--sensor", "-", "--to", address, stdin=subprocess.PIPE)
    receiver = processes.repeater("receive", "--from", address, "--system", "chen", "--until-end")
    sender.popen.stdin.write("".join(f"{value}\n" for value in rossler()[:300]).encode())
    sender.popen.stdin.close()
    assert sender.wait() == receiver.wait() == 0
    assert "dt is taken as 0.01; give --dt" in sender.stderr
    assert "the stream's dt is 0.01, and this model expects about 0.002" in receiver.stderr
