"""State that kernels can change and that mypy can check.

A subclass of Record only describes: its annotations become the fields of a NumPy record, which
compiled code and Python both read as attributes.

    class Filter(Record):
        updates: int
        P: Annotated[Floats, (3, 3)]

    filters = allocate(Filter)  # a kernel takes this array of one record
    filters[0].updates += 1
"""

from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

_SCALARS = {float: np.float64, int: np.int64, bool: np.bool_}


class Record:
    """A field is a float, int, bool or Record, or an array or Sequence of them with its shape."""


R = TypeVar("R", bound=Record)


@cache
def dtype_of(record: type) -> np.dtype[Any]:
    """As np.record, so that Python too reads the fields as attributes."""
    return np.dtype((np.record, _structure(record)))


def _structure(record: type) -> np.dtype[np.void]:
    hints = get_type_hints(record, include_extras=True)
    if taken := [name for name in hints if hasattr(np.record, name)]:
        raise TypeError(f"{record.__name__}.{taken[0]} is hidden by NumPy's attribute; rename it")
    return np.dtype([(name, *_field(hint)) for name, hint in hints.items()], align=True)


def _field(hint: Any) -> tuple[Any, ...]:
    if get_origin(hint) is not Annotated:
        return (_SCALARS.get(hint) or _structure(hint),)
    container, shape = get_args(hint)
    element = get_args(container)[-1]
    if get_origin(container) is Sequence:
        return _structure(element), shape
    # Before NumPy 2.5, NDArray[T] expands to ndarray[shape, dtype[T]].
    return (get_args(element)[0] if get_origin(element) is np.dtype else element), shape


def allocate(record: type[R], count: int = 1) -> Sequence[R]:
    """An array of records in which every field is zero."""
    return cast(Sequence[R], np.zeros(count, dtype_of(cast(type, record))))


def duplicate(records: Sequence[R], times: int = 1) -> Sequence[R]:
    """A copy, made as bytes: NumPy would go field by field, which takes twenty times as long."""
    array = cast(NDArray[np.void], records)
    return cast(Sequence[R], np.tile(array.view(np.uint8), times).view(array.dtype))
