"""Wire format, version 1: frames, status and traces as maps.

A decoder returns values within `limits`, or raises Malformed. It raises nothing else.
The arrays that it returns may be read-only.
"""

import time
from collections.abc import Callable, Iterable
from math import hypot, isnan, nan
from typing import Any, TypeVar

import numpy as np

from chaoslink.arrays import Codes, Floats
from chaoslink.stream.protocol.accounting import Account, Cause
from chaoslink.stream.protocol.frames import SOURCE_NAMES, Frame, Source
from chaoslink.stream.protocol.limits import (
    MAX_BYTES,
    MAX_DT,
    MAX_NAME,
    MAX_SAMPLES,
    MAX_SEQ,
    MAX_TIME,
    MAX_VALUE,
    MIN_DT,
)
from chaoslink.stream.protocol.packing import Malformed, flip_bit, pack, pack_with_crc, unpack
from chaoslink.stream.protocol.telemetry import LockState, Status, Trace

__all__ = [
    "Malformed",
    "decode_frame",
    "decode_status",
    "decode_trace",
    "encode_frame",
    "encode_status",
    "encode_trace",
    "encode_traces",
    "samples_in",
]

VERSION = 1
_LISTED_SAMPLES = 64  # up to here a list, which any script can read; above, bytes, for speed
_TRACE_SAMPLES = 6000  # in one message: six columns of 25 characters fit even as JSON
_TRACE_FLOATS = ("received", "estimate", "gamma", "gain")
_MOST_SIGMAS = (MAX_BYTES - 4096) // 16  # samples: 8 bytes each for y and sigma, and a header
_NUMBERS = frozenset({float, int})
_SAMPLES = _NUMBERS | {type(None)}
_FLOAT64 = np.dtype("<f8")
_Column = TypeVar("_Column", Floats, Codes)


def encode_frame(frame: Frame, stamp: bool = False) -> bytes:
    """With `stamp`, the frame's send time is now."""
    samples = np.asarray(frame.y, _FLOAT64)
    fields = {"v": VERSION, "run": frame.run, "seq": frame.seq, "t": frame.t, "dt": frame.dt}
    fields["y"] = samples.tolist() if samples.size <= _LISTED_SAMPLES else samples.tobytes()
    if stamp:
        fields["sent"] = time.time()
    elif not isnan(frame.sent):
        fields["sent"] = frame.sent
    if frame.predicted:
        fields["predicted"] = True
    if frame.stated_source:
        fields["source"] = frame.source
    if frame.sigma is not None and (sigma := _encoded_sigma(frame.sigma)) is not None:
        fields["sigma"] = sigma
    if frame.flat_out:
        fields["flat_out"] = True
    if frame.end:
        fields["end"] = True
    payload = pack_with_crc(fields)
    return flip_bit(payload) if frame.damaged else payload


def _encoded_sigma(sigma: Floats) -> float | list[float] | bytes | None:
    """One number if it holds for every sample, and None if nothing is known."""
    if not len(sigma):
        return None
    first = sigma.item(0)
    if first != first and np.isnan(sigma).all():
        return None
    if first == sigma.item(-1) and (sigma == first).all():
        return first
    if len(sigma) > _MOST_SIGMAS:  # from another program, which packed them tighter than we can
        return float(np.nanmax(sigma))
    return sigma.tolist() if len(sigma) <= _LISTED_SAMPLES else sigma.astype(_FLOAT64).tobytes()


def decode_frame(payload: bytes, account: Account | None = None) -> Frame:
    """A sample that is null comes back as NaN: lost. So does one out of range, which is counted."""
    fields = unpack(payload)
    run, seq, t, dt = _header(fields)
    get = fields.get
    sent: Any = get("sent")
    y = _samples(get("y", "missing"), account)
    source = get("source")
    return Frame(
        run,
        seq,
        t,
        dt,
        y,
        float(sent) if type(sent) in _NUMBERS and 0 <= sent <= MAX_TIME else nan,
        get("predicted") == 1,  # true, or the 1 that C prints for it
        get("flat_out") == 1,
        get("end") == 1,
        sigma=_decoded_sigma(fields["sigma"], len(y)) if "sigma" in fields else None,
        source=source if source is not None and source in SOURCE_NAMES else "",
    )


def samples_in(payload: bytes) -> int:
    """How many samples a frame holds. Any other message counts as one, which a plain value is."""
    try:
        return len(decode_frame(payload).y)
    except Malformed:
        return 1


def _decoded_sigma(value: object, count: int) -> Floats | None:
    """A bad `sigma` is ignored, like an unknown key: a program may use the name for its own."""
    try:
        sigma = _samples(value)
    except Malformed:
        return None
    if type(value) in _NUMBERS:
        sigma = sigma.repeat(count)
    if len(sigma) != count or not count:
        return None
    return np.where(sigma < 0, nan, sigma) if np.count_nonzero(sigma < 0) else sigma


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
    fields: dict[str, Any] = {"v": VERSION, "node": trace.node, "run": trace.run}
    fields |= {"seq": trace.seq, "t": trace.t, "dt": trace.dt}
    columns = trace.columns()
    if trace.all_measured():
        del columns["source"]
    for name, column in columns.items():
        if name in ("state", "source"):  # as digits, so that bytes on the wire always mean float64
            fields[name] = (np.asarray(column, np.uint8) + ord("0")).tobytes().decode()
        else:
            fields[name] = np.asarray(column, _FLOAT64).tobytes()
    return pack(fields)


def encode_traces(traces: Iterable[Trace]) -> list[bytes]:
    """As many messages as the limit on their size calls for."""
    return [
        encode_trace(trace.part(start, start + _TRACE_SAMPLES))
        for trace in traces
        for start in range(0, len(trace.state), _TRACE_SAMPLES)
    ]


def decode_trace(payload: bytes) -> Trace:
    fields = unpack(payload)
    state = _digits(fields.get("state"), "state", max(LockState))
    received, estimate, gamma, gain = (_floats(fields.get(name), name) for name in _TRACE_FLOATS)
    if not 0 < len(state) == len(received) == len(estimate) == len(gamma) == len(gain):
        raise Malformed("its columns are empty or differ in length")
    count = len(state)
    optional: dict[str, Any] = {
        "sigma": _decoded_sigma(fields["sigma"], count) if "sigma" in fields else None,
        "offset": _optional(lambda: _floats(fields.get("offset"), "offset"), count),
        "source": _optional(lambda: _digits(fields.get("source"), "source", max(Source)), count),
    }
    node = _name(fields, "node")
    return Trace(node, *_header(fields), received, estimate, gamma, gain, state, **optional)


def _optional(decode: Callable[[], _Column], count: int) -> _Column | None:
    """An optional column of a trace is ignored unless it is sound."""
    try:
        column = decode()
    except Malformed:
        return None
    return column if len(column) == count else None


def _digits(value: object, key: str, highest: int) -> Codes:
    if type(value) is not str:
        raise Malformed(f"{key} must be text, with one digit for each sample")
    codes = np.frombuffer(value.encode(), np.uint8) - np.uint8(ord("0"))
    if codes.max(initial=0) > highest:
        raise Malformed(f"the digits of {key} must be between 0 and {highest}")
    return codes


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


def _samples(y: Any, account: Account | None = None) -> Floats:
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
    too_large = np.abs(samples) > MAX_VALUE
    if account:
        account.reject(Cause.OUT_OF_RANGE, int(np.count_nonzero(too_large)))
    return np.where(too_large, nan, samples)


def _floats(value: Any, key: str) -> Floats:
    if type(value) is bytes and len(value) % 8 == 0 and len(value) <= 8 * MAX_SAMPLES:
        return np.frombuffer(value, _FLOAT64)
    if type(value) is list and len(value) <= MAX_SAMPLES and _SAMPLES.issuperset(map(type, value)):
        try:
            return np.array(value, np.float64)
        except OverflowError:
            pass
    raise Malformed(f"{key} must be at most {MAX_SAMPLES} numbers, in a list or as float64 bytes")
