"""One seed, many independent random streams."""

import hashlib
from functools import lru_cache

import numpy as np


def generator(seed: int, *role: str) -> np.random.Generator:
    """The stream that belongs to a role, such as ("link-1", "loss"). Roles never share numbers."""
    # The same as default_rng([seed, number]), which takes twice as long to cut them into words.
    return np.random.default_rng(np.frombuffer(_words(int(seed)) + _of_role(role), "<u4"))


@lru_cache(maxsize=1024)
def _of_role(role: tuple[str, ...]) -> bytes:
    return _words(int.from_bytes(hashlib.sha256(repr(role).encode()).digest()[:16], "little"))


def _words(number: int) -> bytes:
    return number.to_bytes(4 * max(1, -(-number.bit_length() // 32)), "little")
