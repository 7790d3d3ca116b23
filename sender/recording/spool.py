"""Parsed rows, kept so that they can be gone through again. Long files spill to disk."""

from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

import numpy as np

from chaoslink.arrays import Floats
from sender.recording.table import CHUNK_ROWS

_IN_MEMORY = 1 << 23  # bytes: half a million rows, so that most files never touch the disk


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

    def tail(self, count: int) -> Floats:
        self._file.seek(8 * self._width * max(self.rows - count, 0))
        return np.frombuffer(self._file.read()).reshape(-1, self._width)

    def drop_last(self) -> None:
        self.rows -= 1
        self._file.truncate(8 * self._width * self.rows)

    def close(self) -> None:
        self._file.close()
