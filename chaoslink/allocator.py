"""Keeps glibc from handing the arrays of every batch back to the system."""

from functools import cache


@cache  # a second time would only clear 16 MB
def keep_freed_memory() -> None:
    """glibc keeps up to twice the largest block ever freed, so this frees a large one.

    Without it, page faults on every batch of samples cost half as much as the receiver does.
    """
    bytes(16 << 20)
