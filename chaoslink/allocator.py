"""When glibc hands freed memory back to the system. Under another C library this does nothing."""

from collections.abc import Callable
from functools import cache


@cache  # a second time would only clear 16 MB
def keep_freed_memory() -> None:
    """glibc keeps up to twice the largest block ever freed, so this frees a large one.

    Without it, page faults on every batch of samples cost half as much as the receiver does.
    """
    bytes(16 << 20)


def release_freed_memory() -> None:
    """After a peak, such as a training or a flood of traces. The process would stay that large."""
    _trim()(0)


@cache
def _trim() -> Callable[[int], object]:
    import ctypes  # late, since this module loads before a node obeys signals
    import platform

    if platform.libc_ver()[0] != "glibc":
        return lambda pad: None
    trim = ctypes.CDLL(None).malloc_trim
    trim.argtypes = [ctypes.c_size_t]
    return trim
