"""Coverage-guided fuzzing of the project's own parsers, with atheris. Needs the extra [fuzz].

A parser may refuse its input, in one line. Any other exception, a hang or a runaway of memory is
a fault, and libFuzzer saves the input that caused it as crash-*, timeout-* or oom-*.
"""

import argparse
import itertools
import json
import logging
import struct
import subprocess
import sys
import tempfile
import wave
from contextlib import suppress
from pathlib import Path

import atheris
import msgpack
import numpy as np
from scipy.io import savemat

ROOT = Path(__file__).resolve().parents[1]
MODEL = dict(np.load(ROOT / "tests/receiver/learned/format-1.npz"))
INSTRUMENTED = ["chaoslink", "sender", "repeater", "receiver.estimators.learned.loading"]
FIELDS = (None, None, None, "1", "2", "x", "left", "adc.a0")
CLOCKS = ({}, {}, {}, {"counter": "1"}, {"counter": "n"}, {"timestamp": "1"}, {"timestamp": "time"},
          {"arrival_gaps": True})  # fmt: skip
OTHERS = ({}, {}, {"by": "2", "missing": "1"}, {"series": "left", "lists": "channels"})
CHANGE = struct.Struct("<BHd")  # which array of a model, where in it, and the new value

with atheris.instrument_imports(include=INSTRUMENTED):
    from chaoslink.dynamics.system import CATALOGUE, parse_system
    from chaoslink.errors import InputError
    from chaoslink.readings.sources.settings import SensorSettings
    from chaoslink.readings.views.recording import read_recording
    from chaoslink.readings.views.sensor import Sensor
    from chaoslink.stream.protocol import wire
    from chaoslink.stream.protocol.frames import SOURCE_NAMES, Batch
    from chaoslink.stream.protocol.packing import as_json
    from chaoslink.stream.transports.udp import datagrams as udp
    from chaoslink.stream.transports.udp import signing
    from chaoslink.textfile import decode
    from repeater import Receiver
    from repeater.link.losstrace import read_loss_trace
    from repeater.rig.scenario import Scenario


def frames(data, _folder):
    with suppress(wire.Malformed):
        wire.decode_status(data)
    with suppress(wire.Malformed):
        trace = wire.decode_trace(data)
        assert len(trace.state) == len(trace.sigma) == len(trace.offset) == len(trace.source)
    with suppress(wire.Malformed):
        frame = wire.decode_frame(data)
        again = wire.decode_frame(wire.encode_frame(frame))
        assert (again.run, again.seq, again.dt) == (frame.run, frame.seq, frame.dt)
        assert again.source == frame.source in SOURCE_NAMES
        sigmas = [Batch.gather([one], 0.0)[0].sigmas() for one in (frame, again)]
        assert len(sigmas[0]) == len(frame.y) and not (sigmas[0] < 0).any()
        assert np.array_equal(*sigmas, equal_nan=True)


def datagrams(data, _folder):
    """As a listener takes it, with a secret and without, and as a publisher passes it on."""
    for secret in (None, b"secret"):
        with suppress(signing.Unauthentic):
            assert signing.verified(data, secret) == data and secret is None
    assert not data or signing.verified(signing.signed(data, b"secret"), b"secret") == data
    ends = udp.ends_run(data)
    with suppress(wire.Malformed):
        frame = wire.decode_frame(data)
        assert frame.end or not ends
        for convert in (bytes, as_json):
            payloads = udp.fitted(wire.encode_frame(frame), 300, convert)
            parts = [wire.decode_frame(payload) for payload in payloads]
            assert max(map(len, payloads)) <= 300 or (
                len(parts) == 1 and len(ascii(frame.run)) > 20
            )
            assert np.array_equal(np.concatenate([f.y for f in parts]), frame.y, equal_nan=True)
            assert [f.end for f in parts] == [False] * (len(parts) - 1) + [frame.end]


def expressions(data, _folder):
    """As a whole system file, and as one equation of it."""
    text = decode(data)
    with suppress(InputError):
        parse_system(text, "fuzzed")
    head = 'output = "x"\ncoupling = {x = 1}\nstart = {x = 1}\n[parameters]\na = 1\n[equations]\n'
    parse_system(f'{head}y = "x"\nx = {json.dumps(text, ensure_ascii=False)}', "fuzzed")


def recordings(data, folder):
    """The last byte chooses the flags."""
    (path := folder / "recording").write_bytes(data[:-1])
    choice = sum(data[-1:])
    flags = {name: x for name, x in CLOCKS[choice // 8 % 8].items() if name != "arrival_gaps"}
    recording = read_recording(path, FIELDS[choice % 8], **flags, **OTHERS[choice // 64])
    assert recording.dt is None or 0 < recording.dt < np.inf
    assert all(notice.isprintable() for notice in recording.notices)


def readings(data, _folder):
    """Lines of a live sensor. The last byte chooses the flags, and a form feed reconnects."""
    choice = sum(data[-1:])
    flags = {"sensor": "-", "field": FIELDS[choice % 8], **CLOCKS[choice // 8 % 8]}
    settings = SensorSettings.parse(flags | OTHERS[choice // 64])
    sensor = Sensor(settings, 0.01 if choice % 3 else None, 0.01, "comma" if choice > 223 else None)
    segments = []
    lines, at_once = data[:-1].decode(errors="replace").split("\n"), (1, 3, 50)[len(data) % 3]
    for now in range(0, len(lines), at_once):
        if "\f" in lines[now : now + at_once]:
            sensor.reconnected(now)
        segments += sensor.take_all(lines[now : now + at_once], 0.01 * now)
    segments += sensor.finish()
    assert all(0 <= missing <= 100_000 and not np.isinf(y).any() for missing, y in segments)
    assert sensor.readings + sensor.lost == sum(missing + len(y) for missing, y in segments)
    assert sensor.trouble.isprintable()


def traces(data, folder):
    (path := folder / "trace").write_bytes(data)
    try:
        assert set(read_loss_trace(path).lost) <= {0, 1}
    except ValueError as refusal:
        assert type(refusal) is ValueError and str(refusal).isprintable(), repr(refusal)


def scenarios(data, _folder):
    Scenario.from_text(Scenario.from_text(decode(data)).text)


def models(data, folder):
    """As a whole file, and as changes to a sound model, which then follows a signal with gaps."""
    (path := folder / "model.npz").write_bytes(data)
    with suppress(InputError):
        Receiver(path)
    arrays = {name: values.copy() for name, values in MODEL.items()}
    filled = [values for values in arrays.values() if values.size]
    for which, place, value in CHANGE.iter_unpack(data[len(data) % CHANGE.size :]):
        values = filled[which % len(filled)]
        values.flat[place % values.size] = value
    np.savez(path, **arrays)
    steps = np.arange(300)
    tracked = Receiver(path).track(np.where(steps % 50 < 40, np.sin(0.3 * steps), np.nan))
    assert np.isfinite(tracked.estimate).all() and not (tracked.sigma < 0).any()


def seeds(name, folder):
    if name == "models":
        models(b"", folder)  # compiles now, which libFuzzer would take for a hang
        np.savez(folder / "seed.npz", learned_model_format=1, dt=0.1)
        changes = itertools.product(range(len(MODEL)), (0, 1e-15, 3, 1e4, 1e15))
        packed = [CHANGE.pack(which, 0, value) for which, value in changes]
        return [(folder / "seed.npz").read_bytes(), *packed]
    if name == "datagrams":
        frame = {"v": 1, "run": "a", "seq": 0, "t": 0.0, "dt": 0.01, "flat_out": True}
        long = msgpack.packb(frame | {"y": bytes(800), "sigma": [0.5] * 100})
        return [*seeds("frames", folder), long, signing.signed(long, b"a guess")]
    if name == "frames":
        frame = {"v": 1, "run": "a", "seq": 0, "t": 0.0, "dt": 0.01, "sent": 1.0, "end": True}
        packed = [msgpack.packb(frame | {"y": y}) for y in (1, [1.5, None], bytes(16))]
        relayed = frame | {"y": [1, 2], "source": "regenerated"}
        packed += [msgpack.packb(relayed | {"sigma": s}) for s in (0.5, [1, None], bytes(16))]
        columns = dict.fromkeys(
            ("received", "estimate", "gamma", "gain", "sigma", "offset"), (1.0,)
        )
        packed.append(msgpack.packb(frame | columns | {"node": "n", "state": "1", "source": "2"}))
        return [*packed, json.dumps(relayed | {"sigma": [0, 1]}).encode()]
    if name == "expressions":
        texts = [path.read_bytes() for path in CATALOGUE.iterdir()]
        return [*texts, b"max(a, -x^2)/sin(y**3.5e-1) + (pi)"]
    if name == "scenarios":
        paths = [*ROOT.glob("repeater/rig/scenarios/*"), *ROOT.glob("tests/repeater/rig/*.toml")]
        return [path.read_bytes() for path in paths]
    if name == "traces":
        reply = b"64 bytes from a: icmp_seq=%d ttl=6 time=1 ms\n"
        return [
            b"0\n1\n# note\nTRUE\n",
            b'time,note,lost\ns,,-\n0,"a, b",0\n1,,1\n',
            b"PING a (a): 56 data bytes\n" + reply % 0 + reply % 2 + b"4 packets transmitted\n",
            b"Pinging a:\nReply from a: bytes=32 time<1ms TTL=6\nRequest timed out.\n",
        ]
    cases = [
        path.read_bytes()[:500] for path in sorted(ROOT.glob("tests/chaoslink/readings/cases/*"))
    ]
    cases += [
        b"seq,t,value,sigma,source\n0,0,1.5,,measured\n2,0.02,2,0.1,predicted\n",
        b"".join(
            b"%d,%d\n" % (n, k) for k, n in enumerate([*range(40), 3, 41, 43, 42, 0, 1, 1, 9])
        ),
        b"".join(b"%d,%d,%d\n" % (k // 3 * 30, k % 16, k * k % 11) for k in range(50) if k != 20),
        b"#YY MM DD hh x\n2024 10 27 03 1\n2024 10 27 02 2\n2024 10 27 02 3\n2024 10 27 00 MM\n",
        b"air,room=a x=1,n=4i 1700000000\nair,room=b x=2,n=5i 1700000010\n" * 2,
        b"$WIMWV,100.0,R,20.00,N,A*20\n$SDDBT,31.2,f,9.5,M,5.2,F*3D\n" * 2,
        b"time,ch,x\n0,left,1\n0,right,20\n1,left,2 mV\n1,right,21\n2,left,nan\n",
        b'[\n{\n"n": 0,\n"x": [1, 2]\n},\n{\n"n": 1,\n"x": [3, null]\n}\n]\n',
    ]
    if name == "readings":
        return [case + bytes([choice]) for case in cases for choice in (0, 5, 28, 44, 53)]
    for number, way in enumerate(({}, {"do_compression": True}, {"format": "4"})):
        nested = {} if "format" in way else {"adc": {"a0": [1, 3, 2], "dt": 0.1}}
        savemat(folder / f"seed.{number}.mat", {"t": [0, 1, 2], "x": np.eye(3), **nested}, **way)
    np.save(folder / "seed.npy", np.arange(12.0).reshape(6, 2))
    with wave.open(str(folder / "seed.wav"), "wb") as sound:
        sound.setparams((2, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(range(64)))
    stamped = "".join(f"2024-05-01 10:00:{n:02};{n % 3},5\r\n" for n in range(9))
    files = [
        *cases,
        *(path.read_bytes() for path in folder.glob("seed.*")),
        (ROOT / "examples/circuit/scope.csv").read_bytes()[:400],
        f"Zeit;U (mV)\r\n{stamped}".encode("utf-16"),
        b"Sample Interval,1e-3\nX\tCH1\n(ms)\t(V)\n0\t1\n1\t\n2\t9.9e37\n4\t2\n# end\n",
    ]
    return [file + bytes([choice]) for file in files for choice in (0, 5, 28, 44)]


def fuzz(parser, seconds):
    logging.disable()

    def attempt(data):
        try:
            parser(data, folder)
        except InputError as refusal:
            assert str(refusal).isprintable(), repr(refusal)

    with tempfile.TemporaryDirectory() as scratch:
        (corpus := (folder := Path(scratch)) / "corpus").mkdir()
        for number, seed in enumerate(seeds(parser.__name__, folder)):
            (corpus / str(number)).write_bytes(seed)
        limits = [f"-max_total_time={seconds}", "-timeout=10", "-max_len=4096", "-seed=1"]
        atheris.Setup(
            [sys.argv[0], *limits, "-verbosity=0", "-print_final_stats=1", str(corpus)], attempt
        )
        atheris.Fuzz()


PARSERS = {
    each.__name__: each
    for each in (frames, datagrams, expressions, recordings, readings, traces, scenarios, models)
}

if __name__ == "__main__":
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("--seconds", type=int, default=600)
    flags.add_argument("--only", choices=PARSERS)
    options = flags.parse_args()
    if options.only:
        fuzz(PARSERS[options.only], options.seconds)
    for name in PARSERS:  # libFuzzer ends its process, so each gets one
        command = ["-m", "benchmarks.fuzz", "--only", name, "--seconds", str(options.seconds)]
        subprocess.run([sys.executable, *command], check=True)
