"""A serial port on a pseudo-terminal: who else may read it, and each way in which it can fail."""

import errno
import logging
import os
import struct
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest
import serial

from chaoslink.errors import InputError
from chaoslink.readings.sources import serial_feed, serial_port
from chaoslink.readings.sources.feeds import Disconnection
from chaoslink.readings.sources.serial_address import SerialAddress
from chaoslink.readings.sources.serial_port import SerialPort
from chaoslink.stream.protocol.accounting import Cause
from tests import needs
from tests.system.processes import Processes, wait_until
from tests.system.serial_device import Device

termios = pytest.importorskip("termios")
TIOCGEXCL = 0x80045440  # asks Linux whether a terminal is exclusive
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")


@pytest.fixture
def device(tmp_path):
    with Device(tmp_path / "port") as plugged_in:
        yield plugged_in


def opened(device, baud=115200):
    return closing(SerialPort(SerialAddress(str(device.path), baud)))


@contextmanager
def held(device, mode):
    """By another program, which takes no lock."""
    descriptor = os.open(device.path, mode | os.O_NOCTTY)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, pass_fds=[descriptor]) as program:
        os.close(descriptor)
        yield program


async def first_data(port):
    while not (data := b"".join(read.data for read in await port.reads(10, None))):
        pass
    return data


def failing(function, error, times):
    left = iter(range(times))

    def call(*arguments):
        if next(left, None) is not None:
            raise error
        return function(*arguments)

    return call


@linux
async def test_a_later_program_is_kept_out_until_the_port_is_closed(device):
    powerless = []
    if os.geteuid() == 0:  # root may open any port
        powerless = [needs.program("setpriv"), "--bounding-set=-all", "--inh-caps=-all"]

    def complaint():
        command = [*powerless, "head", "-c0", device.path]
        return subprocess.run(command, capture_output=True, env={"LC_ALL": "C"}).stderr

    with opened(device) as port:
        assert b"busy" in complaint()
    port._thread.join()
    assert complaint() == b""


@linux
@pytest.mark.slow
def test_a_node_that_is_stopped_opens_its_port_to_others_again(device, tmp_path):
    import fcntl

    def is_exclusive():
        return fcntl.ioctl(device._port, TIOCGEXCL, bytes(4)) != bytes(4)

    with Processes(tmp_path) as processes:
        sender = processes.repeater("send", "--sensor", device.address, "--dt", 1, "--to", "-")
        sender.wait_until(is_exclusive)
        sender.wait_for("publishing")
        assert sender.stop() == 0
    assert not is_exclusive()


@linux
async def test_an_earlier_reader_is_named_and_keeps_its_baud_rate(device):
    before = termios.tcgetattr(device._port)
    with held(device, os.O_RDONLY) as cat, pytest.raises(InputError) as refusal:
        opened(device)
    assert f"another program has it open (cat, process {cat.pid})" in str(refusal.value)
    assert termios.tcgetattr(device._port) == before


@linux
async def test_a_program_that_only_writes_or_is_the_device_itself_is_no_reader(device):
    both_ends = [device._device, device._port]
    socat = subprocess.Popen(["cat"], stdin=subprocess.PIPE, pass_fds=both_ends)  # noqa: ASYNC220
    with socat, held(device, os.O_WRONLY), opened(device) as port:
        device.write("1\n")
        assert await first_data(port) == b"1\n"


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (termios.error(errno.EINVAL, "Invalid argument"), "does not run at 74880 baud"),
        (termios.error(errno.EIO, "Input/output error"), "check its cable"),
        (termios.error(errno.ENODEV, "No such device"), "no such port"),
        (NotImplementedError("non-standard baudrates"), "does not run at 74880 baud"),
        (OverflowError("signed integer"), "does not run at 74880 baud"),
        (TypeError("an integer\nis required"), "an integer"),
    ],
)
async def test_any_error_at_opening_is_one_line(device, monkeypatch, error, cause):
    """The first is what pyserial 3.5 raises for an unusual baud rate with glibc 2.42."""
    monkeypatch.setattr(termios, "tcsetattr", failing(termios.tcsetattr, error, 1))
    with pytest.raises(InputError, match=cause) as refusal:
        opened(device, 74880)
    assert str(refusal.value).isprintable()


@pytest.mark.parametrize(
    "error", [termios.error(errno.EIO, "Input/output error"), TypeError(), struct.error()]
)
async def test_after_any_error_at_reading_and_reopening_it_tries_again(
    device, monkeypatch, caplog, error
):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(serial_port, "_POLL", 0.005)
    with opened(device) as port:
        monkeypatch.setattr(termios, "tcsetattr", failing(termios.tcsetattr, error, 15))
        monkeypatch.setattr(serial.Serial, "read", failing(serial.Serial.read, error, 1))
        wait_until(lambda: "is back" in caplog.text)
        device.write("1\n")
        assert await first_data(port) == b"1\n"
    gone, trying, _ = caplog.messages
    assert "has gone" in gone and "still trying to open it" in trying


async def test_lines_that_are_cut_short_at_either_end_are_counted(device):
    whole, lines = [f"{k},21.5" for k in range(100, 110)], []
    device.write("\r\n".join([".5", *whole, "110,2"]))
    with opened(device) as port:
        device.unplug()
        async for arrived in serial_feed._lines(port, 115200):
            if isinstance(arrived, Disconnection):
                break
            lines += arrived
    assert lines == whole
    assert port.account.causes() == {Cause.BAD_LINE.key: 2}


async def test_lines_that_the_node_never_took_are_counted(device):
    with opened(device) as port:
        device.write("21.5\r\n" * 30)
        device.unplug()
    assert port.account.causes() == {Cause.UNREAD.key: 30}
