"""Learned models on ten measured recordings, and what learning costs.

file       the burst test with a model of the first half, beside the last value and linear
stream     the same gaps for `--system learn`, which loses 30% from the first sample on
reservoir  the same gaps for reservoirpy
change     one chaotic recording gives way to another of the same mean and spread
still      what a relay fills in on signals that hold still, step, freeze or creep
costs      the time to learn, and the time a sample takes
live       the longest pause of a relay that learns at 1,000 samples a second

A round is a pattern of loss. docs/figures.md names the recordings' sources.
"""

import tempfile
import time
from itertools import cycle, permutations
from pathlib import Path

import msgpack
import numpy as np
import zmq

from benchmarks.nodes import ANY_PORT, Child
from benchmarks.ratios import arguments, row
from receiver.core import prepare
from receiver.settings import ReceiverSettings
from repeater import Receiver, learn
from tests.receiver.learned import bursts, still
from tests.receiver.learned.bursts import CHAOTIC, RECORDINGS, gap_error, with_bursts
from tests.reference import signals
from tests.sample_frames import DT

RATE, FRAME = 1000, 10  # of the live stream
STILL_SAMPLES = 4000


def timed(work, *given):
    """The result, and the seconds of CPU that it took."""
    began = time.process_time()
    return work(*given), time.process_time() - began


def learned(samples):
    """A receiver with the file that `learn` makes of these samples, and its verdict."""
    found = learn(samples, dt=1.0)
    with tempfile.TemporaryDirectory() as folder:
        found.save(path := Path(folder, "sensor.npz"))
        return Receiver(path), found.verdict


def burst_table(rounds, tracker, *more):
    """`tracker(y)` gives a function from what was heard to a Tracked, and further cells."""
    row("recording", "last value", "linear", "learned", "ratio", "in 2σ", "σ / error", "µs", *more)
    ratios = []
    for name, recording in RECORDINGS.items():
        y, period, figures = recording.samples(), recording.period, []
        track, *cells = tracker(y)
        for seed in range(rounds):
            heard = with_bursts(y, period, seed)
            tracked, seconds = timed(track, heard)
            rivals = bursts.by_last_value(heard), bursts.by_linear_prediction(y, heard, period)
            errors = [gap_error(estimate, y, heard) for estimate in (*rivals, tracked.estimate)]
            figures.append([*errors, *bursts.covered(tracked, y, heard), 1e6 * seconds / len(y)])
        held, linear, ours, *rest = np.mean(figures, axis=0)
        row(name, held, linear, ours, linear / ours, *rest, *cells)
        ratios += [linear / ours] * (name in CHAOTIC)
    print(f"linear over learned on the chaotic ones: {np.exp(np.log(ratios).mean()):.1f}")


def file(rounds):
    def tracker(y):
        (receiver, verdict), seconds = timed(learned, y[: len(y) // 2])
        return lambda heard: receiver.copy().track(heard), seconds, verdict

    burst_table(rounds, tracker, "learning, s", "verdict")


def stream(rounds):
    burst_table(rounds, lambda _: [lambda heard: Receiver("learn", dt=1.0).track(heard)])


def reservoir(rounds):
    from benchmarks.reservoir import EchoStateNetwork

    row("recording", "reservoirpy", "µs", "learning, s")
    for name, recording in RECORDINGS.items():
        y, period, figures = recording.samples(), recording.period, []
        half = len(y) // 2
        network, learning = timed(EchoStateNetwork, y[:half], period)
        for seed in range(rounds):
            heard = with_bursts(y, period, seed)
            estimate, seconds = timed(network.feed, heard[half:])
            error = gap_error(np.append(y[:half], estimate), y, heard)
            figures.append([error, 1e6 * seconds / len(estimate)])
        row(name, *np.mean(figures, axis=0), learning)


def change(_):
    """Errors are those in the gaps of oscillations 100 to 150, with and without a change at 0."""
    row("from", "to", "oscillations until lock drops", "error", "usual error")
    taught, streams = {}, {}
    for seed, (name, recording) in enumerate(CHAOTIC.items()):
        y, period = recording.samples(), recording.period
        y = (y - y.mean()) / y.std()
        y = np.append(y, y)[: 150 * period]  # the circuits have only a hundred oscillations
        heard, taught[name] = with_bursts(y, period, seed), Receiver("learn", dt=1.0)
        late = np.isnan(heard) & (np.arange(len(y)) >= 100 * period)
        streams[name] = y, heard, late, np.abs(taught[name].feed(heard) - y)[late].mean()
    for before, after in permutations(CHAOTIC, 2):
        y, heard, late, usual = streams[after]
        tracked = taught[before].copy().track(heard)
        dropped = np.argmax(tracked.state == 0) / CHAOTIC[after].period
        row(before, after, dropped, np.abs(tracked.estimate - y)[late].mean(), usual)


def still_signals(rounds):
    """A file is learned from the first half of a signal, and then fills the whole of it."""
    row("signal", "model", "filled", "error", "last value", "in 2σ", "beyond 10σ", "at worst")
    for name, make in still.SIGNALS.items():
        found = {"stream": [], "file": []}
        for seed, lose in zip(range(rounds), cycle(still.LOSSES.values())):
            random = np.random.default_rng(seed)
            y = make(STILL_SAMPLES, random)
            heard = lose(y, random)
            found["stream"].append(still.fills("learn", y, heard))
            with tempfile.TemporaryDirectory() as folder:
                learn(heard[: len(y) // 2], dt=DT).save(path := Path(folder, "sensor.npz"))
                found["file"].append(still.fills(path, y, heard))
        for model, runs in found.items():
            fills, worst = still.Fills.join(runs), np.nanmax([run.beyond(10) for run in runs])
            errors = fills.mean(fills.error), fills.mean(fills.held)
            row(name, model, fills.filled, *errors, 1 - fills.beyond(2), fills.beyond(10), worst)


def costs(_):
    clean = signals("rossler", 1, 1_200_000, dt=0.1)[0]
    y = clean + 0.01 * clean.std() * np.random.default_rng(0).standard_normal(len(clean))
    (receiver, _), short = timed(learned, y[:12_000])
    _, long = timed(learned, y[:120_000])
    print(
        f"learning 12,000 samples: {short:.1f} s (goal 20); 120,000: {long:.1f} s (goal 10 times)"
    )
    heard = with_bursts(y, 60, 0)
    for size in (1, 10, 1000):
        blocks = heard[:60_000].reshape(-1, size)
        _, seconds = timed(list, map(receiver.copy().feed, blocks))
        print(f"a file's model, blocks of {size}: {1e6 * seconds / blocks.size:.1f} µs a sample")
    online = Receiver("learn", dt=0.1)
    for part in np.split(heard, [150_000]):
        _, seconds = timed(online.feed, part)
        print(
            f"--system learn, {len(part):,} samples up to {online.samples:,}: "
            f"{1e6 * seconds / len(part):.1f} µs each, training included"
        )


def live(_):
    """Frames are only dropped singly, so a pause beyond 20 ms is the relay's own."""
    y = signals("rossler", 1, 30 * RATE, dt=0.1)[0]
    arrivals, predicted = [], 0
    with zmq.Context() as context, context.socket(zmq.XPUB) as out, context.socket(zmq.SUB) as back:
        out.linger = 0
        source = f"tcp://127.0.0.1:{out.bind_to_random_port('tcp://127.0.0.1')}"
        flags = "--from", source, "--to", ANY_PORT, "--subscribers", 1, "--system", "learn"
        with Child("relay", *flags) as relay:
            back.subscribe(b"signal")
            back.connect(relay.until("bound")["to"])
            relay.until("ready")
            out.recv()
            start = time.monotonic()
            for seq in range(0, len(y), FRAME):
                while (wait := start + seq / RATE - time.monotonic()) > 0:
                    if back.poll(1000 * wait):
                        frame = msgpack.unpackb(back.recv_multipart()[1])
                        arrivals.append(time.monotonic())
                        predicted += frame.get("source") == "predicted"
                if seq // FRAME % 7 != 6:
                    frame = {"v": 1, "run": "outside", "seq": seq, "t": seq / RATE, "dt": 1 / RATE}
                    frame["y"] = y[seq : seq + FRAME].tolist()
                    out.send_multipart([b"signal", msgpack.packb(frame)])
    print(
        f"a relay that learns for 30 s: longest pause {1000 * np.diff(arrivals).max():.0f} ms "
        f"(goal 150); {predicted} of {len(y) // FRAME // 7} lost frames predicted"
    )


PARTS = {part.__name__: part for part in (file, stream, reservoir, change, costs, live)}
PARTS["still"] = still_signals

if __name__ == "__main__":
    options = arguments(__doc__, list(PARTS), rounds=10)
    prepare(ReceiverSettings(system="learn"))  # compiles, if this is the first run
    for chosen in options.only:
        PARTS[chosen](options.rounds)
