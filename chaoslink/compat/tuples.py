"""Lets a dataclass stand in for the named tuple that it was released as.

The tuple holds the first fields. Fields that came later are reached by name only.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import MISSING, fields, replace
from operator import attrgetter
from typing import Any

import numpy as np

_TUPLE_METHODS = (
    "__len__", "__iter__", "__getitem__", "__contains__", "__hash__", "__mul__", "__rmul__",
    "count", "index",
)  # fmt: skip
_TUPLE_OPERATORS = ("__lt__", "__le__", "__gt__", "__ge__", "__add__")


def add_tuple_methods(cls: Any, length: int) -> None:
    first, later = fields(cls)[:length], fields(cls)[length:]
    names = tuple(field.name for field in first)
    as_tuple = attrgetter(*names)

    def method(name: str) -> Callable[..., Any]:
        return lambda self, *arguments: getattr(as_tuple(self), name)(*arguments)

    def operator(name: str) -> Callable[[Any, Any], Any]:
        return lambda self, other: getattr(as_tuple(self), name)(
            as_tuple(other) if isinstance(other, cls) else other
        )

    def equals(self: Any, other: Any) -> Any:
        """Arrays compare by value, as they did when `numpy.testing` was given two tuples."""
        if not isinstance(other, tuple | cls):
            return NotImplemented
        return len(other) == length and all(map(_same, self, other))

    def _replace(self: Any, /, **changes: Any) -> Any:
        """Keeps every field, but for later arrays if the number of samples changes."""
        if any(_differ_in_length(getattr(self, name, None), new) for name, new in changes.items()):
            arrays = [field for field in later if _is_array(getattr(self, field.name))]
            changes = {field.name: field.default for field in arrays} | changes
        return getattr(cls, "but", replace)(self, **changes)

    def _make(kind: Any, values: Iterable[Any]) -> Any:
        return kind(*values)

    for name in _TUPLE_METHODS:
        setattr(cls, name, method(name))
    for name in _TUPLE_OPERATORS:
        setattr(cls, name, operator(name))
    cls.__eq__ = equals
    cls.__radd__ = lambda self, other: other + as_tuple(self)
    cls._fields = names
    cls._field_defaults = {f.name: f.default for f in first if f.default is not MISSING}
    cls._asdict = lambda self: dict(zip(names, as_tuple(self), strict=True))
    cls._make = classmethod(_make)
    cls._replace = _replace
    Sequence.register(cls)  # which also lets it match a sequence pattern


def _same(one: Any, other: Any) -> bool:
    """NaN equals NaN."""
    one, other = np.asarray(one), np.asarray(other)
    return np.array_equal(one, other, equal_nan=one.dtype.kind == other.dtype.kind == "f")


def _is_array(value: object) -> bool:
    return isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _differ_in_length(old: Any, new: Any) -> bool:
    return _is_array(old) and _is_array(new) and len(old) != len(new)
