import json
import math
import struct
import sys
import tracemalloc
import zlib
from concurrent.futures import ThreadPoolExecutor

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chaoslink.stream.protocol import limits, wire
from chaoslink.stream.protocol.frames import Frame
from chaoslink.stream.protocol.packing import as_json
from chaoslink.stream.protocol.telemetry import Trace
from chaoslink.stream.protocol.wire import Malformed, decode_frame, encode_frame

GOOD = {"v": 1, "run": "r", "seq": 7, "t": 0.07, "dt": 0.01, "y": [1.5, -2.0]}
FRAME = Frame("r", 7, 0.07, 0.01, np.array([1.5, -2.0]))

sane = st.floats(-limits.MAX_VALUE, limits.MAX_VALUE)
frames = st.builds(
    Frame,
    run=st.text(max_size=40),
    seq=st.integers(0, limits.MAX_SEQ),
    t=st.floats(-limits.MAX_TIME, limits.MAX_TIME),
    dt=st.floats(limits.MIN_DT, limits.MAX_DT),
    y=st.tuples(st.lists(sane, max_size=10), st.sampled_from([1, 30])).map(lambda p: np.tile(*p)),
    sent=st.floats(0, 4e9),
    predicted=st.booleans(),
    flat_out=st.booleans(),
    end=st.booleans(),
    damaged=st.just(False),
)
anything = st.recursive(
    st.none() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text() | st.integers(0, 9), inner),
    max_leaves=8,
)


def packed(**changes):
    return msgpack.packb(GOOD | changes)


def assert_within_limits_or_malformed(payload):
    try:
        frame = decode_frame(payload)
    except Malformed as error:
        assert str(error).isprintable()
        return
    assert len(frame.run.encode()) <= 4 * limits.MAX_NAME
    assert type(frame.seq) is int and 0 <= frame.seq <= limits.MAX_SEQ
    assert math.isfinite(frame.t) and limits.MIN_DT <= frame.dt <= limits.MAX_DT
    assert (frame.y.dtype, frame.y.ndim) == (np.float64, 1)
    assert frame.sigma is None or (len(frame.sigma) == len(frame.y) and not (frame.sigma < 0).any())
    assert not (np.abs(frame.y) > limits.MAX_VALUE).any()


@given(frames, st.sampled_from([bytes, as_json]))
def test_a_frame_survives_bit_for_bit(frame, form):
    back = decode_frame(form(encode_frame(frame)))
    assert back.y.tobytes() == frame.y.tobytes()
    assert back._replace(y=None) == frame._replace(y=None)


@settings(max_examples=500)
@given(st.binary() | st.text().map(lambda text: b"{" + text.encode()))
def test_any_bytes_decode_within_limits_or_are_malformed(payload):
    assert_within_limits_or_malformed(payload)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.sampled_from([*GOOD, "sent", "end", "crc", "sigma", "source", "other"]), anything)
def test_any_value_under_any_key_decodes_within_limits_or_is_malformed(key, value):
    assert_within_limits_or_malformed(packed(**{key: value}))


@settings(max_examples=500)
@given(
    st.sampled_from([packed(), packed(y=[0.5] * 90), json.dumps(GOOD).encode()]),
    st.integers(0, 100),
    st.integers(0, 3),
    st.binary(max_size=6),
)
def test_a_spliced_frame_decodes_within_limits_or_is_malformed(payload, at, cut, inserted):
    assert_within_limits_or_malformed(payload[:at] + inserted + payload[at + cut :])


@pytest.mark.parametrize(
    ("y", "samples"),
    [
        (3, [3]),
        (2.5, [2.5]),
        ([1, 2.5], [1, 2.5]),
        (struct.pack("<2d", 1, 2.5), [1, 2.5]),
        ([1, None, math.inf, -1e31, math.nan], [1, *[math.nan] * 4]),
        (struct.pack("<2d", 1e300, 2), [math.nan, 2]),
        (None, [math.nan]),
        ([], []),
    ],
)
def test_samples_come_in_three_forms_and_absurd_ones_are_lost(y, samples):
    np.testing.assert_array_equal(decode_frame(packed(y=y)).y, samples)


def test_a_microcontrollers_spelling_is_read():
    fields = GOOD | {"seq": 7.0, "t": 0, "battery": {"volts": [3.3]}, 5: "x", "crc": 1}
    frame = decode_frame(msgpack.packb(fields, use_single_float=True))
    assert (frame.seq, frame.t, frame.y.tolist()) == (7, 0.0, [1.5, -2.0])
    assert decode_frame(b"\xef\xbb\xbf " + json.dumps(GOOD).encode() + b"\r\n").seq == 7


def as_text(**changes):
    return json.dumps(GOOD | changes).encode()


@pytest.mark.parametrize("form", [packed, as_text])
@pytest.mark.parametrize("flag", ["end", "predicted", "flat_out"])
def test_a_flag_is_true_or_1_and_nothing_else(form, flag):
    for value in (True, 1, 1.0):
        assert getattr(decode_frame(form(**{flag: value})), flag) is True
    for value in (False, 0, None, "false", 12.5, [1]):
        assert getattr(decode_frame(form(**{flag: value})), flag) is False


@pytest.mark.parametrize("count", [2, 60, 500])
@pytest.mark.parametrize(
    ("form", "padding"),
    [(as_text, b"\0"), (as_text, b"\r\n\0"), (as_text, bytes(900)), (packed, bytes(40))],
    ids=["terminator", "line", "text buffer", "binary buffer"],
)
def test_the_zeros_that_end_a_c_buffer_are_ignored(form, padding, count):
    y = [*range(count - 1), 0]
    assert decode_frame(form(y=y) + padding).y.tolist() == y


@pytest.mark.parametrize("form", [packed, as_text])
def test_a_second_frame_behind_the_zeros_is_not_dropped_in_silence(form):
    with pytest.raises(Malformed, match="not one"):
        decode_frame(form() + b"\0" + form(seq=9) + b"\0")


@pytest.mark.parametrize("kind", [np.float16, np.float32, np.float64, np.int16, np.uint64, ">f8"])
@pytest.mark.parametrize("size", [3, 300])
def test_numpy_scalars_and_dtypes_encode(kind, size):
    y = np.arange(2 * size).astype(kind)[::2]
    back = decode_frame(encode_frame(Frame("r", np.int64(4), y[1], np.float32(0.5), y, y[2])))
    assert (back.seq, back.t, back.dt, back.y.tolist()) == (4, 2, 0.5, list(range(0, 2 * size, 2)))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *[("v", value) for value in (2, "1", None)],
        *[("run", value) for value in (5, None, "x" * 257)],
        *[("seq", value) for value in (-1, 1.5, 2**63, math.nan, math.inf, True, "7")],
        *[("t", value) for value in (math.nan, 1e300, None)],
        *[("dt", value) for value in (0, -0.01, 1e-300, 1e300, math.nan)],
        *[("y", value) for value in ("1", ["1"], [[1.0]], {}, bytes(7), bytes(8 * 100_001))],
    ],
    ids=lambda value: repr(value)[:12],
)
def test_an_absurd_field_is_named(key, value):
    with pytest.raises(Malformed, match=f"^{key} must"):
        decode_frame(packed(**{key: value}))


@pytest.mark.parametrize(
    "payload",
    [
        bytes(limits.MAX_BYTES + 1),
        b"\xdd\xff\xff\xff\xff",
        b"\xdd\x00\x01\x86\xa0" * 1000 + bytes(100_000),
        b"\xdc\x01\xff" * 170,
        b"\x91" * 100_000 + b"\0",
        packed(extra=[[[]] * 90_000] * 10),
        packed(extra=[[msgpack.ExtType(1, b"x")] * 90_000] * 3),
        packed(y=[0] * (limits.MAX_SAMPLES + 1)),
        b'{"y":' + b"[" * 100_000,
        b'{"y":[' + b"1.5," * 250_000 + b"1]}",
        json.dumps(GOOD | {"y": [10**400]}).encode(),
        json.dumps(GOOD | {"run": "\ud800"}).encode(),
    ],
    ids=lambda payload: payload[:6].hex(),
)
def test_a_bomb_is_refused_before_memory_is_spent(payload):
    tracemalloc.start()
    try:
        with pytest.raises(Malformed):
            decode_frame(payload)
        assert tracemalloc.get_traced_memory()[1] < 3 * limits.MAX_BYTES
    finally:
        tracemalloc.stop()


def test_the_largest_frame_fits():
    y = np.ones(limits.MAX_SAMPLES)
    for payload in (encode_frame(FRAME._replace(y=y)), packed(y=y.tolist())):
        np.testing.assert_array_equal(decode_frame(payload).y, y)


def test_the_checksum_is_the_crc32_of_what_precedes_it():
    payload = encode_frame(FRAME)
    assert msgpack.unpackb(payload)["crc"] == zlib.crc32(payload[:-4])


def test_no_flipped_bit_changes_a_frame_unnoticed():
    payload = encode_frame(FRAME)
    for bit in range(8 * len(payload)):
        flipped = (int.from_bytes(payload) ^ 1 << bit).to_bytes(len(payload))
        try:
            assert encode_frame(decode_frame(flipped)) == payload
        except Malformed:
            continue


@given(frames, st.sampled_from([bytes, as_json]))
def test_a_damaged_frame_is_always_caught(frame, form):
    with pytest.raises(Malformed, match="checksum"):
        decode_frame(form(encode_frame(frame._replace(damaged=True))))


def test_a_script_may_edit_a_frame_and_pack_it_again():
    fields = msgpack.unpackb(encode_frame(FRAME)) | {"y": [9.0, 9.0]}
    assert decode_frame(msgpack.packb(fields)).y.tolist() == [9.0, 9.0]


def test_a_library_that_keeps_the_checksums_width_is_told_to_drop_it():
    original = encode_frame(FRAME)
    edited = original.replace(struct.pack(">d", 1.5), struct.pack(">d", 9.0))
    with pytest.raises(Malformed, match="must drop crc"):
        decode_frame(edited)
    entries, crc_entry = edited[0] - 0x80, original[original.rindex(b"\xa3crc") :]
    without = bytes([0x80 + entries - 1]) + edited[1:].removesuffix(crc_entry)
    assert decode_frame(without).y.tolist() == [9.0, -2.0]


def test_threads_do_not_mix_their_messages():
    def pack_many(number):
        status = {f"key {k}": np.int64(number) for k in range(50)}
        return all(msgpack.unpackb(wire.encode_status(status)) == status for _ in range(200))

    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert all(pool.map(pack_many, range(4)))
    finally:
        sys.setswitchinterval(usual)


def test_status_is_a_flat_map_of_plain_values():
    status = {"node": "n", "kind": "k", "t": np.float32(2), "locked": np.True_, "lost": np.int64(3)}
    plain = {"node": "n", "kind": "k", "t": 2.0, "locked": True, "lost": 3}
    assert msgpack.unpackb(wire.encode_status(status)) == plain
    assert wire.decode_status(msgpack.packb(plain | {"deep": [1], 4: 5})) == plain


@pytest.mark.parametrize("form", [bytes, as_json])
def test_a_long_trace_is_split_and_survives(form):
    size = 60_000
    columns = np.random.default_rng(1).normal(size=(4, size))
    columns[0, 5] = math.nan
    trace = Trace("n", "r", 100, 1.0, 0.01, *columns, (np.arange(size) % 3).astype(np.uint8))
    parts = [wire.decode_trace(form(payload)) for payload in wire.encode_traces([trace])]
    for column in range(5, 10):
        np.testing.assert_array_equal(np.concatenate([p[column] for p in parts]), trace[column])
    assert parts[1].seq == 100 + len(parts[0].state)
    assert parts[1].t == pytest.approx(parts[1].seq * 0.01)


@given(st.sampled_from([*Trace._fields, "sigma", "offset", "source", "kind"]), anything)
def test_telemetry_with_any_value_is_consistent_or_malformed(key, value):
    trace = Trace("n", "r", 0, 0.0, 0.1, *np.ones((4, 2)), np.ones(2, np.uint8))
    fields = msgpack.unpackb(wire.encode_trace(trace)) | {"kind": "k", key: value}
    try:
        status = wire.decode_status(msgpack.packb(fields))
        assert all(isinstance(entry, float | int | str) for entry in status.values())
        assert len({len(column) for column in wire.decode_trace(msgpack.packb(fields))[5:]}) == 1
    except Malformed as error:
        assert str(error).isprintable()
