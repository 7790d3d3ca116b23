"""Measured recordings through a pseudo-terminal and `relay --sensor --system learn --to -`.

About 30% of the lines are missing, in the bursts of the burst test, from the first line on. The
port goes away once, at three quarters. The error is that inside the gaps of the second half.
"""

import io
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.ratios import arguments
from tests.receiver.learned.bursts import CHAOTIC, by_last_value, gap_error, scored, with_bursts
from tests.system.processes import Processes
from tests.system.serial_device import Device

RATE = 1000  # lines a second, about what 115,200 baud carries


def relayed(heard, interval):
    """The values that came out, NaN where none did, and which of them were marked as measured."""
    lines = [f"{k},{y!r}\r\n" if y == y else "" for k, y in enumerate(heard.tolist())]
    cut = 3 * len(lines) // 4
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        with Device(Path(folder) / "port") as device:
            flags = ("--counter", 1, "--field", 2, "--dt", 1 / RATE, "--system", "learn")
            relay = processes.repeater("relay", "--sensor", device.address, *flags, "--to", "-")
            relay.wait_for("ready")
            device.write_paced(lines[:cut], interval)
            device.unplug()
            relay.wait_for("has gone")
            device.plug_in()
            device.write_paced(lines[cut:], interval)
            relay.wait_for(f"\n{len(lines) - 1},")
        rows = np.genfromtxt(io.StringIO(relay.stdout), None, delimiter=",", names=True)
    values, measured = np.full(len(heard), np.nan), np.zeros(len(heard), bool)
    values[rows["seq"]], measured[rows["seq"]] = rows["value"], rows["source"] == "measured"
    return values, measured


def measure(name, pace):
    y = CHAOTIC[name].samples()
    heard = with_bursts(y, CHAOTIC[name].period, seed=0)
    heard[-2:] = y[-2:]  # a gap shows only when it ends
    values, measured = relayed(heard, 1 / RATE if pace == "paced" else 0)
    lost, filled, held = np.isnan(heard), np.isfinite(values), by_last_value(heard)
    unchanged = np.array_equal(values[~lost], y[~lost]) and np.array_equal(measured, ~lost)
    print(
        f"{name}, {pace}: readings {'unchanged' if unchanged else 'CHANGED'}; "
        f"{filled[lost].mean():.1%} of the lost filled, {filled[scored(heard)].mean():.1%} in the "
        f"second half; error {gap_error(values, y, np.where(filled, heard, 0)):.3f}, "
        f"and {gap_error(held, y, heard):.2f} holding the last value",
        flush=True,
    )


if __name__ == "__main__":
    for pace in arguments(__doc__, ["paced", "poured"], rounds=1).only:
        for name in CHAOTIC:
            measure(name, pace)
