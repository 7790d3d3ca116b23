"""Old keywords of a function, and old keywords, attributes and methods of a class."""

from collections.abc import Callable, Mapping
from functools import reduce, wraps
from operator import attrgetter
from types import ModuleType


def add_old_members(module: ModuleType, path: str, new_names: Mapping[str, str]) -> None:
    """`path` names a class, a function or a method in the module."""
    *outer, name = path.split(".")
    owner = reduce(getattr, outer, module)
    target = getattr(owner, name)
    if not isinstance(target, type):
        setattr(owner, name, _with_old_keywords(target, new_names))
        return
    constructor = "__new__" if issubclass(target, tuple) else "__init__"
    setattr(target, constructor, _with_old_keywords(getattr(target, constructor), new_names))
    for old, new in new_names.items():
        setattr(target, old, vars(target).get(new) or _alias(new))


def _with_old_keywords(
    function: Callable[..., object], new_names: Mapping[str, str]
) -> Callable[..., object]:
    @wraps(function)
    def call(*arguments: object, **keywords: object) -> object:
        return function(*arguments, **{new_names.get(k, k): v for k, v in keywords.items()})

    call.old_keywords = new_names  # type: ignore[attr-defined]
    return call


def _alias(name: str) -> property:
    """`name` may lead through other attributes, as `a.b` does."""
    *outer, last = name.split(".")
    return property(
        attrgetter(name), lambda self, value: setattr(reduce(getattr, outer, self), last, value)
    )
