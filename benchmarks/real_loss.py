"""A relay behind a cable on which the kernel drops packets, over UDP and over TCP. Needs root.

SciPy's Rössler signal is played at the default rate, with noise or without. Each line gives what
the relay published between its first sample and the sender's end, and the error beside that of
`simulate` with the same share of frames lost.
"""

import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.nodes import environment
from benchmarks.ratios import arguments
from repeater import read_record, simulate
from tests.sample_frames import DT, rossler
from tests.system.namespaces import FAR, NEAR, LossyCable

SAMPLES, RATE = 40_000, 1000
LOSSES = (0.1, 0.3, 0.5, 0.8)
NOISE = {"clean": None, "noisy": "40dB"}


def through_cable(scheme, loss, snr, recording, seed):
    """The time, number and value of each sample published, and whether it was predicted."""
    hop = f"udp://{FAR}:5555" if scheme == "udp" else f"tcp://{NEAR}:5555"
    with ExitStack() as stack:
        cable = stack.enter_context(LossyCable(loss, seed))

        def start(host, *flags):
            command = [*host, sys.executable, "-m", "repeater", *map(str, flags)]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            node = stack.enter_context(subprocess.Popen(command, env=environment(), **pipes))
            stack.callback(node.kill)
            return node

        relay = start(cable.far, "relay", "--from", hop, "--to", "-")
        next(line for line in relay.stderr if line.startswith(b"ready"))
        noise = ("--snr", snr, "--seed", seed) if snr else ()
        link = start(cable.near, "link", "--from", ":5554", "--to", hop, *noise)
        next(line for line in link.stderr if line.startswith(b"passing"))
        rows = []
        reader = threading.Thread(
            target=lambda: rows.extend((time.monotonic(), line) for line in relay.stdout)
        )
        reader.start()
        start(cable.near, "send", "--recording", recording, "--dt", DT, "--to", ":5554").wait()
        ended = time.monotonic()
        time.sleep(0.5)
        relay.terminate()
        reader.join()
    cells = [(at, *line.split(b",")) for at, line in rows[1:]]
    table = [(at, int(n), float(y), s.startswith(b"p")) for at, n, _, y, _, s in cells]
    table = np.array(table).reshape(-1, 4)
    return table[table[:, 1] < SAMPLES].T, ended


def simulated_error(loss, snr, recording, seed):
    """Over the second half, as the live figure is."""
    settings = {"recording": recording, "dt": DT, "loss": loss, "seed": seed}
    out = Path(recording).with_suffix(".db")
    simulate(out=out, overwrite=True, **settings, **({"snr": snr} if snr else {}))
    with read_record(out) as record:
        samples = record.samples("receiver")
    return error(samples["estimate"], samples["seq"])


def error(values, seq):
    y, late = rossler()[:SAMPLES], seq >= SAMPLES // 2
    return np.abs(values - y[seq])[late].mean() / y.std() if late.any() else np.nan


def measure(scheme, loss, noise, recording, rounds):
    figures = []
    for seed in range(rounds):
        (at, seq, value, predicted), ended = through_cable(
            scheme, loss, NOISE[noise], recording, seed
        )
        if not len(seq):
            figures.append((0, np.nan, SAMPLES / RATE, np.nan, np.nan))
            continue
        seq = seq.astype(int)
        assert (np.diff(seq) > 0).all(), "a sample was published twice"
        figures.append((
            len(seq) / (SAMPLES - seq[0]), predicted.mean(), np.diff(at, append=ended).max(),
            error(value, seq), simulated_error(loss, NOISE[noise], recording, seed),
        ))  # fmt: skip
    published, predicted, pause, live, simulated = np.array(figures).T
    print(
        f"{scheme}, {noise}, {loss:.0%} dropped: at least {published.min():.1%} published, "
        f"{np.median(predicted):.0%} predicted; longest pause {pause.max():.3f} s; error "
        f"{np.median(live):.2g} against {np.median(simulated):.2g} simulated",
        flush=True,
    )


if __name__ == "__main__":
    options = arguments(__doc__, ["udp-noisy", "udp-clean", "tcp-noisy"], rounds=3)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "rossler.npy", rossler()[:SAMPLES])
        for part in options.only:
            for loss in LOSSES:
                scheme, noise = part.split("-")
                measure(scheme, loss, noise, str(path), options.rounds)
