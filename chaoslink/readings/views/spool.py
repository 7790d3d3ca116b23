"""Parsed rows, kept so that they can be gone through again. Long files spill to disk."""

from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.readings.formats.table import CHUNK_ROWS

_IN_MEMORY = 1 << 22  # bytes: over 170,000 rows, so that most files never touch the disk


class Spool:
    def __init__(self, width: int) -> None:
        self.rows = 0
        self._width = width
        self._file = SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115 (it lives until close)

    def append(self, rows: Floats) -> None:
        self._file.seek(0, 2)
        self._file.write(rows.tobytes())
        self.rows += len(rows)

    def chunks(self, overlap: int = 0) -> Iterator[tuple[int, Floats]]:
        """Each chunk with the number of its first row. It ends `overlap` rows into the next."""
        for start in range(0, max(self.rows - overlap, min(self.rows, 1)), CHUNK_ROWS):
            self._file.seek(8 * self._width * start)
            data = self._file.read(8 * self._width * (CHUNK_ROWS + overlap))
            yield start, np.frombuffer(data).reshape(-1, self._width)

    def chunks_from_end(self) -> Iterator[Floats]:
        """Each is still in its own order."""
        for stop in range(self.rows, 0, -CHUNK_ROWS):
            self._file.seek(8 * self._width * max(stop - CHUNK_ROWS, 0))
            data = self._file.read(8 * self._width * min(stop, CHUNK_ROWS))
            yield np.frombuffer(data).reshape(-1, self._width)

    def close(self) -> None:
        self._file.close()
