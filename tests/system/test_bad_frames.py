"""A good stream with ten thousand bad frames in it."""

import msgpack
import numpy as np
import pytest

from chaoslink.stream.protocol.limits import MAX_BYTES, MAX_SAMPLES
from tests.system.outside import Listener, Rows, Source, last_row, message, messages
from tests.system.processes import free_address

BAD_FRAMES, ROUNDS = 10_000, 20


def edited(seq, fields):
    return msgpack.packb(msgpack.unpackb(message(seq, 10)) | fields)


def bad_frame(rng, seq):
    def noise(size):
        return rng.bytes(int(rng.integers(size)))

    makers = [
        lambda: noise(300),
        lambda: message(seq)[: rng.integers(900)],
        lambda: b"\x91" * 5000,
        lambda: b"\xdd\xff\xff\xff\xff",  # a list that claims four thousand million entries
        lambda: b'{"v": 1, "y": ' + b"[" * 3000,
        lambda: msgpack.packb([1, 2, 3]),
        lambda: edited(seq, {str(rng.choice(["v", "run", "seq", "t", "dt", "y"])): {"a": 1}}),
        lambda: edited(seq, {"v": 2}),
        lambda: edited(seq, {"y": noise(9) * 8 + b"odd"}),
        lambda: edited(seq, {"seq": -1}),
        lambda: edited(seq, {"seq": 2**64 - 1}),
        lambda: edited(seq, {"seq": int(rng.integers(10**6, 2**53))}),
        lambda: edited(seq, {"seq": int(rng.integers(10**6, 2**53)), "end": True}),
        lambda: edited(seq, {"seq": int(rng.integers(10**6, 2**53)), "y": bytes(80_000)}),
        lambda: edited(seq, {"dt": float(rng.choice([0, -1, np.nan, np.inf, 1e300]))}),
        lambda: edited(seq, {"dt": 10 ** rng.uniform(-15, 12)}),
        lambda: edited(seq - 100, {"sent": float(rng.choice([0, 1e18]))}),
        lambda: edited(seq, {"t": np.nan}),
        lambda: edited(seq, {"run": noise(100).hex() + "\x1b[2J"}),
        lambda: edited(seq, {"run": "x" * 10_000}),
        lambda: edited(max(0, seq - 100), {"y": [1e300, -np.inf, 1e20] * 3}),
    ]
    return makers[rng.integers(len(makers))]()


@pytest.mark.slow
def test_the_receiver_stays_alive_locked_and_small(processes, network, tmp_path):
    address, telemetry, path = network.address(), free_address(), tmp_path / "rows.csv"
    receiver = processes.repeater(
        "receive", "--from", address, "--out", path, "--telemetry", telemetry
    )
    rng, seq = np.random.default_rng(1), 10_000

    def caught_up():
        receiver.wait_until(lambda: last_row(path)[0] == seq - 1, f"sample {seq}")

    with Source(address) as source, Listener(telemetry, "status") as status:
        receiver.wait_for("ready")
        source.await_subscriber()
        source.send(messages(0, seq))
        caught_up()
        before = receiver.memory()
        for _ in range(ROUNDS):
            for _ in range(BAD_FRAMES // ROUNDS // 5):
                source.send([*(bad_frame(rng, seq) for _ in range(5)), message(seq, 20)])
                seq += 20
            source.send([edited(seq, {"y": [0] * (MAX_SAMPLES + 1)})])
            caught_up()
            source.send([edited(seq, {"y": bytes(2 * MAX_BYTES)})])
            source.await_subscriber()  # ZeroMQ hangs up on a message of that size
        source.send(messages(seq, seq + 500))
        seq += 500
        caught_up()
        receiver.wait_until(lambda: status.latest.get("samples") == seq, "its status")
    assert receiver.memory() - before < 50e6
    assert status.latest["locked"] and status.latest["lost"] == 0
    counted = sum(status.latest[name] for name in ("malformed", "strays", "duplicates"))
    assert BAD_FRAMES <= counted <= BAD_FRAMES + 2 * ROUNDS
    assert Rows.read(path).error(last=20_000) < 1e-5
    assert len(receiver.stderr.splitlines()) < 100 and "\x1b" not in receiver.stderr
