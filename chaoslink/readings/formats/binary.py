"""WAV and NPY files as tables, read a chunk at a time."""

import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError
from chaoslink.readings.formats.table import CHUNK_ROWS, HEAD_ROWS, WIDEST_TABLE, Column, Header

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_MOST_RIFF_CHUNKS = 1000  # before the data; real files have a handful
_READ_BYTES = 1 << 18  # at a time, to bound memory


class WavTable:
    """Whole numbers are scaled to ±1. SciPy would load a 24-bit file whole, and `wave` refuses
    floating point, so the header is read here."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.notices: list[str] = []
        try:
            form, self._size = self._find_data()
            code, channels, rate, _, frame_bytes, _ = struct.unpack_from("<HHIIHH", form)
            if code == _EXTENSIBLE:
                (code,) = struct.unpack_from("<H", form, 24)
            self._width, self._channels = frame_bytes // channels, channels
            self.header = Header(1 / rate)
        except (struct.error, ZeroDivisionError):
            raise InputError("its WAV header is damaged; save it again") from None
        self._is_float = code == _FLOAT
        if code == _PCM and self._width > 4:
            raise InputError(
                f"its samples have {8 * self._width} bits; "
                "save it as PCM of up to 32 bits, or as floating point"
            )
        if self._width not in {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}.get(code, ()):
            raise InputError("it is a compressed WAV file; save it as PCM or floating point")
        self._start = file.tell()
        self.columns: Sequence[Column] = [
            Column(i, np.empty(0), (f"channel {i + 1}",)) for i in range(channels)
        ]

    def _find_data(self) -> tuple[bytes, int]:
        self._file.seek(12)
        form, long_size = b"", 0
        for _ in range(_MOST_RIFF_CHUNKS):
            name, size = struct.unpack("<4sI", self._file.read(8))
            if name == b"data":
                # A recorder that was stopped short, or wrote to a pipe, leaves the size unset.
                return form, (long_size or 1 << 62) if size in (0, 0xFFFFFFFF) else size
            end = self._file.tell() + size + size % 2
            if name == b"fmt ":
                form = self._file.read(min(size, 64))
            elif name == b"ds64":  # RF64 (EBU Tech 3306) has its sizes here, in 64 bits
                (long_size,) = struct.unpack("<8xQ", self._file.read(16))
            self._file.seek(end)
        raise struct.error

    def chunks(self, columns: Sequence[Column]) -> Iterator[Floats]:
        self._file.seek(self._start)
        frame, left = self._width * self._channels, self._size
        while data := self._file.read(min(left, frame * (1 + _READ_BYTES // frame))):
            left -= len(data)
            raw = np.frombuffer(data, np.uint8, len(data) // frame * frame)
            picked = raw.reshape(-1, self._channels, self._width)[:, [c.index for c in columns]]
            yield self._decode(np.ascontiguousarray(picked))[..., 0]

    def _decode(self, raw: Any) -> Floats:
        if self._is_float:
            return np.asarray(raw.view(f"<f{self._width}"), np.float64)
        if self._width == 1:  # the only unsigned width
            return np.asarray(raw / 128 - 1, np.float64)
        widened = np.pad(raw, ((0, 0), (0, 0), (4 - self._width, 0)))
        return np.asarray(widened.view("<i4") / 2**31, np.float64)


class NpyTable:
    """One signal, a matrix with samples along its longer side, or an array with named fields."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.header = Header()
        self.notices: list[str] = []
        names = self._map()[0]
        head = self._rows(range(len(names)), 0, HEAD_ROWS)
        self.columns: Sequence[Column] = [
            Column(i, head[:, i], (name,) if name else ()) for i, name in enumerate(names)
        ]

    def _map(self) -> tuple[list[str], list[Any]]:
        try:
            array = np.atleast_1d(np.load(self._path, "r", allow_pickle=False).squeeze())
        except (ValueError, EOFError, SyntaxError, TokenError, OverflowError, TypeError):
            raise InputError(
                "it is a damaged NPY file or holds Python objects; save an array of numbers"
            ) from None
        names = list(array.dtype.names or ())
        if names:
            series = [array[name] for name in names]
        elif array.ndim == 2 and min(array.shape) <= WIDEST_TABLE:
            series = list(array.T if array.shape[0] >= array.shape[1] else array)
        else:
            series = [array]
        if not series or any(s.ndim != 1 or s.dtype.kind not in "fiub" for s in series):
            raise InputError(
                f"it holds an array of {array.dtype} with shape {array.shape}; "
                "save real numbers, one column a channel"
            )
        return names or [""] * len(series), series

    def _rows(self, indices: Sequence[int], start: int, stop: int) -> Floats:
        series = self._map()[1]  # mapped anew, so that pages already read do not stay resident
        return np.column_stack([np.array(series[i][start:stop], np.float64) for i in indices])

    def chunks(self, columns: Sequence[Column]) -> Iterator[Floats]:
        indices = [column.index for column in columns]
        for start in range(0, len(self._map()[1][0]), 4 * CHUNK_ROWS):
            yield self._rows(indices, start, start + 4 * CHUNK_ROWS)
