"""Keeps glibc from handing the arrays of every batch back to the system."""


def keep_freed_memory() -> None:
    """glibc keeps up to twice the largest block ever freed, so this frees a large one.

    Without it, page faults on every batch of samples cost half as much as the receiver does.
    """
    bytes(16 << 20)
