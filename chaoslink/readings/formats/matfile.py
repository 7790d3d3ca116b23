"""The arrays of real numbers in a MATLAB file, from level 4 to version 7.

SciPy's reader loads every array whole, and a damaged file can crash the interpreter in it, so
the format is read here. It is described in MathWorks' "MAT-File Format".
"""

import struct
import zlib
from collections.abc import Iterator
from math import prod
from typing import IO, Any, NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15  # types of data element
_ELEMENT_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
}  # fmt: skip
_CELL, _STRUCT, _NUMERIC = 1, 2, range(6, 16)  # classes of array
_COMPLEX = 0x800  # a flag beside the class
_LEVEL_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_LONGEST_NAME = 256  # bytes; MATLAB allows 63
_DEEPEST = 8  # structs and cells inside one another
_MOST_MEMBERS = 64  # of a cell or struct array that are searched
_MOST_ELEMENTS = 100_000  # in a file; bounds the time
_LARGEST = 1 << 31  # bytes, unpacked: what these versions allow one variable
_BLOCK_BYTES = 1 << 20  # at a time, to bound memory


class Variable(NamedTuple):
    name: str  # with dots for the members of structs and cells
    shape: tuple[int, ...]  # stored column by column
    dtype: np.dtype[Any]
    file: IO[bytes]
    offset: int

    def read(self, first: int, count: int, stride: int = 1) -> Floats:
        self.file.seek(self.offset + first * self.dtype.itemsize)
        data = self.file.read(((count - 1) * stride + 1) * self.dtype.itemsize)
        return np.frombuffer(data, self.dtype)[::stride].astype(np.float64)


class _Element(NamedTuple):
    type: int
    start: int
    stop: int


def is_mat(opening: bytes) -> bool:
    return _byte_order(opening) is not None or _level_4_header(opening) is not None


def variables(file: IO[bytes], scratch: IO[bytes]) -> list[Variable]:
    """Compressed variables are unpacked into `scratch`."""
    size = file.seek(0, 2)
    file.seek(0)
    opening = file.read(_HEADER_BYTES)
    try:
        if (order := _byte_order(opening)) is None:
            return list(_level_4(file, size))
        if struct.unpack_from(f"{order}H", opening, 124)[0] != 0x100:
            raise InputError("it is a MAT file of version 7.3; save it with save(..., '-v7')")
        return list(_Level5(order, scratch).top(file, size))
    except (struct.error, zlib.error, StopIteration, IndexError):
        raise InputError("it is a damaged or incomplete MAT file; save it again") from None


def _byte_order(opening: bytes) -> str | None:
    return {b"\0\1IM": "<", b"\0\2IM": "<", b"\1\0MI": ">", b"\2\0MI": ">"}.get(opening[124:128])


def _level_4_header(data: bytes) -> tuple[np.dtype[Any], bool, int, int, int, int] | None:
    """Type, whether it is numeric, rows, columns, whether it is complex, and the name's length."""
    for machine, order in enumerate("<>" if len(data) > 20 else ""):
        code, rows, columns, imaginary, length = struct.unpack_from(f"{order}5I", data)
        precision, form = divmod(code - 1000 * machine, 10)
        named = 1 < length <= _LONGEST_NAME and data[20:21].isalpha()
        if named and 0 <= precision < len(_LEVEL_4_TYPES) and form < 3 and imaginary < 2:
            dtype = np.dtype(order + _LEVEL_4_TYPES[precision])
            return dtype, form == 0, rows, columns, imaginary, length
    return None


def _level_4(file: IO[bytes], size: int) -> Iterator[Variable]:
    start = 0
    for _ in range(_MOST_ELEMENTS):
        if start == size:
            return
        file.seek(start)
        if (header := _level_4_header(data := file.read(20 + _LONGEST_NAME))) is None:
            break
        dtype, numeric, rows, columns, imaginary, length = header
        offset = start + 20 + length
        if (start := offset + rows * columns * dtype.itemsize * (1 + imaginary)) > size:
            break
        if numeric and not imaginary:
            yield Variable(_text(data[20 : 20 + length]), (rows, columns), dtype, file, offset)
    raise struct.error


def _text(name: bytes) -> str:
    return name.partition(b"\0")[0].decode("utf-8", "replace")


class _Level5:
    def __init__(self, order: str, scratch: IO[bytes]) -> None:
        self._order, self._scratch = order, scratch
        self._visited = 0

    def top(self, file: IO[bytes], size: int) -> list[Variable]:
        found = []
        for element in self._elements(file, _HEADER_BYTES, size):
            if element.type == _COMPRESSED:
                unpacked = next(self._elements(self._scratch, *self._unpack(file, element)))
                found += self._array(self._scratch, unpacked, "", _DEEPEST)
            else:
                found += self._array(file, element, "", _DEEPEST)
        # The data of objects, such as tables, is kept in a variable with no name.
        return [variable for variable in found if variable.name]

    def _elements(self, file: IO[bytes], start: int, stop: int) -> Iterator[_Element]:
        while start + 8 <= stop:
            self._visited += 1
            if self._visited > _MOST_ELEMENTS:
                raise InputError("it holds too many variables; save the samples alone")
            file.seek(start)
            kind, size = struct.unpack(f"{self._order}II", file.read(8))
            if kind >> 16:  # up to four bytes of data share the tag's eight
                element = _Element(kind & 0xFFFF, start + 4, start + 4 + min(kind >> 16, 4))
                start += 8
            else:
                element = _Element(kind, start + 8, start + 8 + size)
                start = element.stop + (0 if kind == _COMPRESSED else -size % 8)
            if element.stop > stop:
                raise struct.error
            yield element

    def _unpack(self, file: IO[bytes], element: _Element) -> tuple[int, int]:
        start, stream = self._scratch.seek(0, 2), zlib.decompressobj()
        file.seek(element.start)
        for place in range(element.start, element.stop, _BLOCK_BYTES):
            data = file.read(min(_BLOCK_BYTES, element.stop - place))
            while not stream.eof and (block := stream.decompress(data, _BLOCK_BYTES)):
                self._scratch.write(block)
                data = stream.unconsumed_tail
                if self._scratch.tell() > _LARGEST:
                    raise InputError("it unpacks to over 2 GB; save the samples alone, or as NPY")
        if not stream.eof:  # its checksum comes last
            raise zlib.error
        return start, self._scratch.tell()

    def _array(self, file: IO[bytes], element: _Element, path: str, depth: int) -> list[Variable]:
        if element.type != _MATRIX or element.start == element.stop or not depth:
            return []
        parts = self._elements(file, element.start, element.stop)
        flags = self._integers(file, next(parts))[0]
        if (kind := flags & 0xFF) not in (_CELL, _STRUCT, *_NUMERIC) or flags & _COMPLEX:
            return []
        shape, own_name = self._integers(file, next(parts)), self._bytes(file, next(parts))
        name = path or _text(own_name[:_LONGEST_NAME])
        if kind in _NUMERIC:
            data = next(parts)
            if data.type not in _ELEMENT_TYPES:
                raise struct.error
            dtype = np.dtype(self._order + _ELEMENT_TYPES[data.type])
            if prod(shape) * dtype.itemsize != data.stop - data.start:
                raise struct.error
            return [Variable(name, shape, dtype, file, data.start)]
        keys = [""]
        if kind == _STRUCT:
            width, names = self._integers(file, next(parts))[0], self._bytes(file, next(parts))
            keys = [f".{_text(names[i : i + width])}" for i in range(0, len(names), width or 1)]
        members = min(prod(shape), _MOST_MEMBERS) if name else 0
        paths = (
            f"{name}.{member + 1}{key}" if members > 1 else name + key
            for member in range(members)
            for key in keys
        )
        return [
            variable
            for inner, part in zip(paths, parts, strict=False)
            for variable in self._array(file, part, inner, depth - 1)
        ]

    def _bytes(self, file: IO[bytes], element: _Element) -> bytes:
        file.seek(element.start)
        return file.read(min(element.stop - element.start, _BLOCK_BYTES))

    def _integers(self, file: IO[bytes], element: _Element) -> tuple[int, ...]:
        data = self._bytes(file, element)[:_LONGEST_NAME]
        return struct.unpack(f"{self._order}{len(data) // 4}I", data)
