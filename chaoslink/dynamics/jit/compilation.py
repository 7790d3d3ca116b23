"""Turns a system and a kernel into machine code, cached on disk.

A kernel is an ordinary function whose first arguments are modules: the system's generated code
and, say, a law. numba treats a module as a type, so every combination compiles to code of its own
with the equations inlined. Set NUMBA_DISABLE_JIT=1 to step through the same functions in Python.
"""

import inspect
import sys
from collections.abc import Callable
from functools import cache
from types import FunctionType, ModuleType
from typing import Any, Protocol, cast

import numba
from numba.extending import register_jitable

from chaoslink.dynamics import cache as disk
from chaoslink.dynamics.equations import Equations
from chaoslink.dynamics.jit.indirect import Address
from chaoslink.dynamics.jit.internals import (
    OPTIONS,
    Function,
    KernelCache,
    c_function,
    python_function,
)
from chaoslink.dynamics.jit.modules import CompiledSystem, StateShape
from chaoslink.dynamics.jit.notices import announce
from chaoslink.dynamics.jit.records import dtype_of
from chaoslink.sources import fingerprint

_CALLED_ONLY = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **OPTIONS}  # by kernels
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
    return cast(CompiledSystem, _module(name, disk.remember(name, derive), {}))


@cache
def shape_of(states: int) -> StateShape:
    return cast(StateShape, _module(f"shape_{states}", f"STATES = (0.0,) * {states}\n", {}))


@_remembered
def bind(function: Callable[..., Any], *modules: Module) -> Callable[..., Any]:
    """A kernel with its leading modules filled in. It compiles, or loads, at its first call."""
    entry = _entry(function, modules)
    if numba.config.DISABLE_JIT:
        return entry
    compiled: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = _dispatcher(function, entry, arguments)
        return compiled(*arguments)

    return call


def precompile(function: Callable[..., Any], *arguments: Any) -> None:
    """Fill the cache for calls of `bind(function)` with arguments of these types."""
    _dispatcher(function, _entry(function, ()), arguments)


def is_compiled(function: Callable[..., Any]) -> bool:
    """Whether `bind(function)` has no compiling left to do, as far as the cache shows."""
    return bool(numba.config.DISABLE_JIT) or KernelCache(_name(function, ())).holds_any()


@_remembered
def address(function: Callable[..., Any], records: tuple[type, ...], *modules: Module) -> Address:
    """As `bind`, for a kernel that takes these records from `indirect.invoke`."""
    entry = _entry(function, modules)
    if numba.config.DISABLE_JIT:
        return entry

    signature = numba.void(*(numba.from_dtype(dtype_of(record)) for record in records))
    compiled = _compile(function, entry, signature, c_function)
    _ADDRESSED.append(compiled)
    return int(compiled.address)


def _dispatcher(
    function: Callable[..., Any], entry: Callable[..., Any], arguments: tuple[Any, ...]
) -> Any:
    signature = tuple(numba.typeof(argument) for argument in arguments)
    return _compile(function, entry, signature, python_function)


def _name(function: Callable[..., Any], modules: tuple[Module, ...]) -> str:
    roots = [function.__module__, *(module.__name__ for module in modules)]
    code = fingerprint(__name__, *roots)
    return f"{function.__name__}_{disk.digest(roots, code)}"


def _entry(function: Callable[..., Any], modules: tuple[Module, ...]) -> FunctionType:
    """The kernel with its leading modules filled in, in a module that is named after them all."""
    names = list(inspect.signature(function).parameters)
    source = f"def entry({', '.join(names[len(modules) :])}): return function({', '.join(names)})"
    given = dict(zip(names, modules, strict=False))
    module = _module(_name(function, modules), source, {"function": function, **given})
    return cast(FunctionType, module.entry)


def _compile(
    function: Callable[..., Any], entry: Callable[..., Any], signature: Any,
    build: Callable[[Callable[..., Any], Any, KernelCache], Any],
) -> Any:  # fmt: skip
    kept = KernelCache(entry.__module__)
    if kept.holds(signature):
        return build(entry, signature, kept)
    announce(function)
    with disk.turn(kept.name):
        return build(entry, signature, kept)


def _module(name: str, source: str, names: dict[str, Any]) -> ModuleType:
    """Run generated source. Its copy on disk is only for a debugger, and is never run."""
    path = disk.save(f"{name}.py", source)
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(names)
    exec(compile(source, path or f"<{name}>", "exec"), vars(module))
    return module
