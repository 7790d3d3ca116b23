"""Gives freed memory back to the operating system.

Nodes that catch up with a fast stream can bring the monitor a hundred megabytes of traces at once.
glibc keeps such memory after it is freed, so the process would stay as large as its highest peak.
"""

import ctypes
import platform
from functools import cache


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def release_freed_memory() -> None:
    """Does nothing under another C library."""
    if glibc := _glibc():
        glibc.malloc_trim(ctypes.c_size_t(0))
