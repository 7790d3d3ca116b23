"""The import hook that applies the tables. It imports no module before a program asks for it."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from chaoslink.compat.members import add_old_members
from chaoslink.compat.tables import MOVED, RENAMED, RENAMED_MEMBERS, TUPLES


def _by_module(table: dict[str, Any], separator: str) -> dict[str, dict[str, Any]]:
    grouped: dict[str, dict[str, Any]] = {}
    for key, value in table.items():
        module, _, name = key.rpartition(separator)
        grouped.setdefault(module, {})[name] = value
    return grouped


_NAMES = _by_module(RENAMED, ".")
_MEMBERS = _by_module(RENAMED_MEMBERS, ":")
_TUPLES = _by_module(TUPLES, ":")


class _ModuleWithOldNames(ModuleType):
    """Reads and writes each old name where it now is. A moved module has nothing but old names."""

    def _successors(self) -> list[ModuleType]:
        new = MOVED.get(self.__name__, ())
        return [import_module(path) for path in ((new,) if isinstance(new, str) else new)]

    def _find(self, name: str) -> tuple[ModuleType, str] | None:
        path, _, new = _NAMES.get(self.__name__, {}).get(name, name).rpartition(".")
        if path:
            return import_module(path), new
        if new != name and new in vars(self):
            return self, new
        return next(((module, new) for module in self._successors() if hasattr(module, new)), None)

    def __dir__(self) -> list[str]:
        names = {*vars(self), *_NAMES.get(self.__name__, ())}
        return sorted(names.union(*map(dir, self._successors())))

    def __getattr__(self, name: str) -> object:
        if name == "__all__":
            return [public for public in dir(self) if not public.startswith("_")]
        if not name.startswith("__") and (found := self._find(name)):
            return getattr(*found)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        is_submodule = f"{self.__name__}.{name}" in sys.modules
        if not (name.startswith("__") or is_submodule) and (found := self._find(name)):
            setattr(*found, value)
        else:
            super().__setattr__(name, value)


class _MovedLoader:
    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _ModuleWithOldNames(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """There is nothing to run."""


class _AmendingLoader:
    """Loads one of today's modules as usual, and then adds what the tables list for it."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        members = _MEMBERS.get(module.__name__, {})
        for name in sorted(members, reverse=True):  # a method before the class that aliases it
            add_old_members(module, name, members[name])
        for name, length in _TUPLES.get(module.__name__, {}).items():
            from chaoslink.compat.tuples import add_tuple_methods  # NumPy is slow to import

            add_tuple_methods(getattr(module, name), length)
        if module.__name__ in _NAMES:
            module.__class__ = _ModuleWithOldNames


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None, /
    ) -> ModuleSpec | None:
        if name in MOVED:
            is_package = any(old.startswith(f"{name}.") for old in MOVED)
            return ModuleSpec(name, _MovedLoader(), is_package=is_package)  # type: ignore[arg-type]
        if name in _NAMES or name in _MEMBERS or name in _TUPLES:
            for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
                if spec := finder.find_spec(name, path, target):
                    spec.loader = _AmendingLoader(spec.loader)  # type: ignore[assignment]
                    return spec
        return None


def install() -> None:
    """First in line, or a folder of stale bytecode would pass for a moved package."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
