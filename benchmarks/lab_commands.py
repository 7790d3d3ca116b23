"""Time and memory of the lab's two long commands, from an empty cache or a warm one.

    python -m benchmarks.lab_commands [paper] [map] [--warm]

Memory is the peak of the summed resident sizes of the command and its workers. What the commands
write stays in a folder whose name is printed; docs/lab.md takes its figures and images from there.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

COMMANDS = {
    "paper": "paper",
    "map": "sweep --vary loss=0%:95%:20 --vary snr=0dB:38dB:20 --seeds 50 --duration 1000",
}


def measure(name, folder):
    command = [sys.executable, "-m", "repeater", *COMMANDS[name].split(), "--out", folder / name]
    empty_cache = {"REPEATER_CACHE": str(folder / f"{name}-cache")}
    environment = os.environ | ({} if "--warm" in sys.argv else empty_cache)
    began, peak, cpu = time.perf_counter(), 0, {}
    process = psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
            cpu |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
        time.sleep(0.5)
    assert process.returncode == 0
    wall = time.perf_counter() - began
    print(
        f"{name}: {wall:.0f} s, {sum(cpu.values()):.0f} s of CPU, {peak / 1e6:.0f} MB", flush=True
    )


if __name__ == "__main__":
    results = Path(tempfile.mkdtemp(prefix="repeater-lab-"))
    for chosen in [name for name in COMMANDS if name in sys.argv] or COMMANDS:
        measure(chosen, results)
    print(results)
