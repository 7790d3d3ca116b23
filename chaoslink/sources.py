"""Digests of source code, so that no cache outlives the code that filled it.

They come from the files alone. Nothing is imported, and a constant counts wherever it stands.
"""

import ast
import hashlib
import re
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

_HOME = Path(__file__).parents[1]
_PACKAGES = ("chaoslink", "sender", "receiver", "repeater")
# Finding the statements first is ten times as quick as parsing whole files.
_IMPORT = re.compile(
    rb"^(?:from [\w.]+ import (?:\([^)]*\)|[\w, ]+)|import [\w., ]+)(?=\s*(?:#|$))", re.MULTILINE
)


def fingerprint(*modules: str) -> str:
    """Of these modules and all that they import at top level, libraries aside."""
    found: set[Path] = set()
    pending = [entry for name in modules if (entry := _locate(name))]
    while pending:
        path, home = pending.pop()
        if path not in found:
            found.add(path)
            pending += _imports(path, home)
    return _digest(found)


@cache
def program_fingerprint() -> str:
    """Of every module of the product."""
    return _digest(path for package in _PACKAGES for path in (_HOME / package).rglob("*.py"))


def _digest(paths: Iterable[Path]) -> str:
    """The same wherever the files are installed."""
    return hashlib.sha256(b"".join(sorted(map(_file_digest, paths)))).hexdigest()[:24]


@cache
def _file_digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


def _locate(module: str) -> tuple[Path, Path] | None:
    """A module's file, and the folder in which its outermost package lies."""
    if path := _file_of(module, _HOME):
        return path, _HOME
    if file := getattr(sys.modules.get(module), "__file__", None):  # a user's own kernels
        path = Path(file)
        return path, path.parents[module.count(".") + (path.stem == "__init__")]
    return None


def _file_of(module: str, home: Path) -> Path | None:
    if home == _HOME and module.partition(".")[0] not in _PACKAGES:
        return None
    stem = home.joinpath(*module.split("."))
    return next(filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py")), None)


@cache
def _imports(path: Path, home: Path) -> list[tuple[Path, Path]]:
    found = []
    for candidates in _imported_names(path):
        files = ((_file_of(name, place), place) for name in candidates for place in (_HOME, home))
        found += [(file, place) for file, place in files if file][:1]
    return found


def _imported_names(path: Path) -> Iterator[tuple[str, ...]]:
    """For each name imported, the modules that it may be: `from a import b` is a.b, or else a."""
    for statement in _IMPORT.findall(path.read_bytes()):
        try:
            node = ast.parse(statement).body[0]
        except SyntaxError:  # a line of a docstring
            continue
        if isinstance(node, ast.ImportFrom):
            yield from ((f"{node.module}.{name.name}", f"{node.module}") for name in node.names)
        elif isinstance(node, ast.Import):
            yield from ((name.name,) for name in node.names)
