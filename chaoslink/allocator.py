"""When glibc hands freed memory back to the system. Under another C library this does nothing."""

from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ctypes import CDLL

_LARGEST_KEPT = 16 << 20  # bytes in a block that comes from the heap; glibc keeps twice that free
_M_TRIM_THRESHOLD = -1  # mallopt's name for the free bytes at a heap's top that it keeps
_PROMPTS_A_TRIM = 100_000  # bytes: over 64 KiB, and too few to be mapped on their own


@cache
def keep_freed_memory() -> None:
    """Freeing one large block raises the allocator's thresholds for good.

    Without it, page faults on every batch of samples cost half as much as the receiver does.
    """
    bytes(_LARGEST_KEPT)


def release_freed_memory() -> None:
    """After a peak, such as a training or a flood of traces, in the thread that caused it.

    malloc_trim leaves the top of every heap but the main thread's, up to 64 MB each. Only freeing
    a block trims that, and only past the threshold, which is therefore lowered for a moment.
    """
    if (glibc := _glibc()) is None:
        return
    keep_freed_memory()  # first, since the thresholds stop adapting once one has been set
    glibc.mallopt(_M_TRIM_THRESHOLD, 0)
    bytes(_PROMPTS_A_TRIM)
    glibc.mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_KEPT)
    glibc.malloc_trim(0)


@cache
def _glibc() -> "CDLL | None":
    import ctypes  # late, since this module loads before a node obeys signals
    import platform

    if platform.libc_ver()[0] != "glibc":
        return None
    glibc = ctypes.CDLL(None)
    glibc.malloc_trim.argtypes = [ctypes.c_size_t]
    return glibc
