"""Samples as plain text, one a message, for programs that know nothing of frames.

A value is written with the fewest digits that read back to the same bits. A lost sample has no
message. `t` has 15 digits, which hide the rounding in seq * dt.
"""

from collections.abc import Iterator
from math import isfinite, nan

from chaoslink.stream.protocol.frames import Batch

CSV_HEADER = b"seq,t,value,sigma,source\n"
# For each form, its template and its word for a sigma that is not known.
FORMS = {
    "csv": ("{},{:.15g},{!r},{},{}\n", "nan"),
    "value": ('{{"seq":{},"t":{:.15g},"value":{!r},"sigma":{},"source":"{}"}}', "null"),
    "number": ("{2!r}", ""),
}


def encode(batch: Batch, form: str) -> list[bytes]:
    template, unknown = FORMS[form]
    return [
        template.format(seq, t, value, repr(sigma) if isfinite(sigma) else unknown, source).encode()
        for seq, t, value, sigma, source in _rows(batch)
    ]


def _rows(batch: Batch) -> Iterator[tuple[int, float, float, float, str]]:
    """A measured sample that states no sigma has 0: nothing was added to the reading."""
    for frame in batch.frames():
        if frame.damaged:  # no subscriber would get it past its checksum
            continue
        source, values = frame.source, frame.y.tolist()
        unstated = 0.0 if source == "measured" else nan
        sigmas = [nan] * len(values) if frame.sigma is None else frame.sigma.tolist()
        for index, (value, sigma) in enumerate(zip(values, sigmas, strict=True)):
            if isfinite(value):
                t = frame.t + index * frame.dt
                yield frame.seq + index, t, value, sigma if isfinite(sigma) else unstated, source
