"""Turns a system and a kernel into machine code, cached on disk.

A kernel is an ordinary function whose first arguments are modules: the system's generated code
and, say, a law. numba treats a module as a type, so every combination compiles to code of its own
with the equations inlined. Set NUMBA_DISABLE_JIT=1 to step through the same functions in Python.
"""

import inspect
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol, cast

import numba
from numba.extending import register_jitable

from chaoslink.dynamics import cache as disk
from chaoslink.dynamics.equations import Equations
from chaoslink.dynamics.jit.indirect import Address
from chaoslink.dynamics.jit.internals import (
    OPTIONS,
    Caching,
    Function,
    NumbaError,
    c_function,
    load_lightly,
    use_cache,
)
from chaoslink.dynamics.jit.modules import CompiledSystem, Shape
from chaoslink.dynamics.jit.notices import announce
from chaoslink.dynamics.jit.records import dtype_of
from chaoslink.sources import fingerprint

Code = Any
"""Released kernels annotate their modules so. `modules.py` has types that can be checked."""

_CALLED_ONLY = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **OPTIONS}  # by kernels
_DONE = ".done"  # an empty file beside a kernel's source says that it has been compiled
_ADDRESSED: list[object] = []  # an address is good only while its owner lives


class Module(Protocol):
    """A kernel's leading argument: a compiled system, a shape or a law."""

    __name__: str


def _remembered(function: Function) -> Function:
    """functools.cache, with the function's own signature for mypy."""
    return cast(Function, cache(function))


def kernel(function: Function) -> Function:
    """Mark a function that compiled code may call. From Python it stays what it was."""
    return cast(Function, register_jitable(forceinline=True, **_CALLED_ONLY)(function))


def cold_kernel(function: Function) -> Function:
    """A kernel that runs seldom. It need not be inlined, and so compiles sooner."""
    return cast(Function, register_jitable(forceinline=False, **_CALLED_ONLY)(function))


@cache
def compile_system(equations: Equations) -> CompiledSystem:
    """The module of a system's functions. sympy is imported only if the cache lacks it."""

    def derive() -> str:
        from chaoslink.dynamics.derivation import write_source

        return write_source(equations)

    code = fingerprint("chaoslink.dynamics.derivation", "chaoslink.dynamics.wrapping")
    name = f"system_{disk.digest(equations, code)}"
    return cast(CompiledSystem, _module(name, disk.remember(name, derive), {})[0])


@cache
def shape_of(states: int) -> Shape:
    return cast(Shape, _module(f"shape_{states}", f"STATES = (0.0,) * {states}\n", {})[0])


@_remembered
def bind(function: Callable[..., Any], *modules: Module) -> Callable[..., Any]:
    """A kernel with its leading modules filled in. It compiles, or loads, at its first call."""
    entry, path = _entry(function, modules)
    if numba.config.DISABLE_JIT:
        return entry
    compiled: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = _dispatcher(function, entry, path, arguments)
        return compiled(*arguments)

    return call


def precompile(function: Callable[..., Any], *arguments: Any) -> None:
    """Fill the cache for calls of `bind(function)` with arguments of these types."""
    _dispatcher(function, *_entry(function, ()), arguments)


def is_compiled(function: Callable[..., Any]) -> bool:
    """Whether `bind(function)` has no compiling left to do, as far as the cache shows."""
    return bool(numba.config.DISABLE_JIT) or disk.holds(f"{_name(function, ())}{_DONE}")


@_remembered
def address(function: Callable[..., Any], records: tuple[type, ...], *modules: Module) -> Address:
    """As `bind`, for a kernel that takes these records from `indirect.invoke`."""
    entry, path = _entry(function, modules)
    if numba.config.DISABLE_JIT:
        return entry

    arguments = tuple(numba.from_dtype(dtype_of(record)) for record in records)
    compiled = _compile(function, lambda cache: c_function(entry, arguments, cache), path)
    _ADDRESSED.append(compiled)
    return int(compiled.address)


def _dispatcher(
    function: Callable[..., Any], entry: Callable[..., Any], path: Path | None,
    arguments: tuple[Any, ...],
) -> Any:  # fmt: skip
    signature = tuple(numba.typeof(argument) for argument in arguments)

    def build(cache: Caching) -> Any:
        dispatcher = numba.njit(entry, nogil=True, **OPTIONS)
        load_lightly(use_cache(dispatcher, entry, cache)).compile(signature)
        return dispatcher

    return _compile(function, build, path)


def _name(function: Callable[..., Any], modules: tuple[Module, ...]) -> str:
    roots = [function.__module__, *(module.__name__ for module in modules)]
    code = fingerprint(__name__, *roots)
    return f"{function.__name__}_{disk.digest(roots, code, numba.__version__)}"


def _entry(
    function: Callable[..., Any], modules: tuple[Module, ...]
) -> tuple[Callable[..., Any], Path | None]:
    """numba caches by source file, so each combination gets a file of its own."""
    names = list(inspect.signature(function).parameters)
    source = f"def entry({', '.join(names[len(modules) :])}): return function({', '.join(names)})"
    given = dict(zip(names, modules, strict=False))
    module, path = _module(_name(function, modules), source, {"function": function, **given})
    return module.entry, path


def _compile(
    function: Callable[..., Any], build: Callable[[Caching], Any], path: Path | None
) -> Any:
    new = not (path and disk.holds(f"{path.stem}{_DONE}"))
    if new:
        announce(function)
    if path:
        try:
            with disk.turn(path.stem):
                compiled = build(Caching.FULL if disk.folder() else Caching.READ_ONLY)
            if new:
                disk.save(f"{path.stem}{_DONE}", "")
            return compiled
        except NumbaError:
            raise
        except Exception:  # a damaged pickle can raise anything, and so can a full disk
            disk.discard(f"__pycache__/{path.stem}.*")
    return build(Caching.NONE)


def _module(name: str, source: str, names: dict[str, Any]) -> tuple[ModuleType, Path | None]:
    """Run generated source. Its copy on disk is for numba's cache and for a debugger."""
    path = disk.save(f"{name}.py", source)
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(names)
    exec(compile(source, path or f"<{name}>", "exec"), vars(module))
    return module, path
