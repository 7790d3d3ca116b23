"""Wire format, version 1: frames, status and traces as maps.

A decoder returns values within `limits`, or raises Malformed. It raises nothing else.
The arrays that it returns may be read-only.
"""

import time
from collections.abc import Iterable
from math import hypot, nan
from typing import Any

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.stream.frames import Frame
from chaoslink.stream.limits import (
    MAX_DT,
    MAX_NAME,
    MAX_SAMPLES,
    MAX_SEQ,
    MAX_TIME,
    MAX_VALUE,
    MIN_DT,
)
from chaoslink.stream.packing import Malformed, flip_bit, pack, pack_sealed, unpack
from chaoslink.stream.telemetry import LockState, Status, Trace

__all__ = [
    "Malformed",
    "decode_frame",
    "decode_status",
    "decode_trace",
    "encode_frame",
    "encode_status",
    "encode_trace",
    "encode_traces",
]

VERSION = 1
_LISTED_SAMPLES = 64  # up to here a list, which any script can read; above, bytes, for speed
_TRACE_SAMPLES = 10_000  # they fit one message even as JSON
_TRACE_COLUMNS = ("received", "estimate", "gamma", "gain")
_NUMBERS = frozenset({float, int})
_SAMPLES = _NUMBERS | {type(None)}
_FLOAT64 = np.dtype("<f8")


def encode_frame(frame: Frame, stamp: bool = False) -> bytes:
    """With `stamp`, the frame's send time is now."""
    run, seq, t, dt, y, sent, predicted, flat_out, end, damaged = frame
    samples = np.asarray(y, _FLOAT64)
    listed = samples.tolist() if samples.size <= _LISTED_SAMPLES else samples.tobytes()
    fields = {"v": VERSION, "run": run, "seq": seq, "t": t, "dt": dt, "y": listed}
    if stamp:
        fields["sent"] = time.time()
    elif sent == sent:  # not NaN
        fields["sent"] = sent
    if predicted:
        fields["predicted"] = True
    if flat_out:
        fields["flat_out"] = True
    if end:
        fields["end"] = True
    payload = pack_sealed(fields)
    return flip_bit(payload) if damaged else payload


def decode_frame(payload: bytes) -> Frame:
    """A sample that is null, infinite or absurdly large comes back as NaN: lost."""
    fields = unpack(payload)
    run, seq, t, dt = _header(fields)
    get = fields.get
    sent: Any = get("sent")
    return Frame(
        run,
        seq,
        t,
        dt,
        _samples(get("y", "missing")),
        float(sent) if type(sent) in _NUMBERS and 0 <= sent <= MAX_TIME else nan,
        get("predicted") is True,
        get("flat_out") is True,
        get("end") is True,
    )


def encode_status(status: Status) -> bytes:
    return pack(status)


def decode_status(payload: bytes) -> Status:
    """Entries that are not flat are left out. Numbers fit 64 bits, and null is NaN."""
    fields = unpack(payload)
    status: Status = {}
    for key, value in fields.items():
        if type(key) is not str or len(key) > MAX_NAME:
            continue
        if value is None or (type(value) is int and not -(2**63) <= value < 2**63):
            status[key] = nan
        elif isinstance(value, float | int | str):
            status[key] = value
    status["node"], status["kind"] = _name(fields, "node"), _name(fields, "kind")
    status["t"] = _number(fields, "t", -MAX_TIME, MAX_TIME)
    return status


def encode_trace(trace: Trace) -> bytes:
    """One message. `encode_traces` serves traces of any length."""
    fields: dict[str, Any] = {"v": VERSION, **trace._asdict()}
    for name in _TRACE_COLUMNS:
        fields[name] = np.asarray(fields[name], _FLOAT64).tobytes()
    # Digits, so that bytes on the wire always mean float64.
    fields["state"] = (np.asarray(trace.state, np.uint8) + ord("0")).tobytes().decode()
    return pack(fields)


def encode_traces(traces: Iterable[Trace]) -> list[bytes]:
    """As many messages as the limit on their size calls for."""
    payloads = []
    for trace in traces:
        node, run, seq, t, dt = trace[:5]
        for start in range(0, len(trace.state), _TRACE_SAMPLES):
            part: list[Any] = [column[start : start + _TRACE_SAMPLES] for column in trace[5:]]
            payloads.append(encode_trace(Trace(node, run, seq + start, t + start * dt, dt, *part)))
    return payloads


def decode_trace(payload: bytes) -> Trace:
    fields = unpack(payload)
    digits = fields.get("state")
    if type(digits) is not str:
        raise Malformed("state must be text, with one digit for each sample")
    state = np.frombuffer(digits.encode(), np.uint8) - np.uint8(ord("0"))
    received, estimate, gamma, gain = (_floats(fields.get(name), name) for name in _TRACE_COLUMNS)
    if not 0 < len(state) == len(received) == len(estimate) == len(gamma) == len(gain):
        raise Malformed("its columns are empty or differ in length")
    if state.max() > max(LockState):
        raise Malformed(f"the digits of state must be between 0 and {max(LockState)}")
    return Trace(_name(fields, "node"), *_header(fields), received, estimate, gamma, gain, state)


def _header(fields: dict[Any, Any]) -> tuple[str, int, float, float]:
    if fields.get("v") != VERSION:
        raise Malformed(f"v must be {VERSION}")
    seq: Any = fields.get("seq")
    if type(seq) not in _NUMBERS or not 0 <= seq <= MAX_SEQ or seq % 1:
        raise Malformed("seq must be a whole number between 0 and 2^53")
    t = _number(fields, "t", -MAX_TIME, MAX_TIME)
    return _name(fields, "run"), int(seq), t, _number(fields, "dt", MIN_DT, MAX_DT)


def _name(fields: dict[Any, Any], key: str) -> str:
    value = fields.get(key)
    if type(value) is not str or len(value) > MAX_NAME:
        raise Malformed(f"{key} must be text of at most {MAX_NAME} characters")
    return value


def _number(fields: dict[Any, Any], key: str, low: float, high: float) -> float:
    value: Any = fields.get(key)
    if type(value) not in _NUMBERS or not low <= value <= high:
        raise Malformed(f"{key} must be a number between {low:g} and {high:g}")
    return float(value)


def _samples(y: Any) -> Floats:
    if type(y) in _SAMPLES:
        y = [y]
    if type(y) is list and len(y) <= _LISTED_SAMPLES:
        try:
            # One call shows that all are numbers and none is absurd, faster than NumPy can.
            if hypot(*y) <= MAX_VALUE:
                return np.array(y, _FLOAT64)
        except (TypeError, OverflowError):
            pass
    samples = _floats(y, "y")
    if not len(samples) or -MAX_VALUE <= samples.min() <= samples.max() <= MAX_VALUE:
        return samples
    return np.where(np.abs(samples) <= MAX_VALUE, samples, nan)


def _floats(value: Any, key: str) -> Floats:
    if type(value) is bytes and len(value) % 8 == 0 and len(value) <= 8 * MAX_SAMPLES:
        return np.frombuffer(value, _FLOAT64)
    if type(value) is list and len(value) <= MAX_SAMPLES and _SAMPLES.issuperset(map(type, value)):
        try:
            return np.array(value, np.float64)
        except OverflowError:
            pass
    raise Malformed(f"{key} must be at most {MAX_SAMPLES} numbers, in a list or as float64 bytes")
