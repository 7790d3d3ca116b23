"""All that relies on the insides of numba and llvmlite, which any of their releases may change.

tests/chaoslink/dynamics/test_internals.py tries each piece alone, and so names the one that broke.
"""

from collections.abc import Callable
from contextlib import suppress
from enum import IntEnum
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import caching
from numba.core.ccallback import CFunc
from numba.core.cgutils import unpack_tuple
from numba.core.errors import NumbaError as NumbaError
from numba.cpython.unsafe.tuple import tuple_setitem as tuple_setitem
from numba.extending import intrinsic, overload

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they go without reference counts, which are slow in a loop.
OPTIONS = {"error_model": "numpy", "_nrt": False}


class Caching(IntEnum):
    NONE = 0
    FULL = 1
    READ_ONLY = 2


def compiled_as(implementation: Callable[..., Any]) -> Callable[[Function], Function]:
    """In kernels, the decorated function is replaced by one with the same arguments."""

    def register(function: Function) -> Function:
        options = {"forceinline": True, **OPTIONS}
        overload(function, jit_options=options, strict=False)(lambda *types: implementation)
        return function

    return register


@intrinsic  # type: ignore[untyped-decorator]
def fused_multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        double = values[0].type
        shape = ir.FunctionType(double, [double] * 3)
        fused = builder.module.declare_intrinsic("llvm.fmuladd", [double], shape)
        return builder.call(fused, values)

    return numba.float64(numba.float64, numba.float64, numba.float64), generate


@intrinsic  # type: ignore[untyped-decorator]
def call_address(_: Any, target: Any, records: Any) -> Any:
    """Call a C function that returns nothing, with a pointer to each record of a tuple."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = unpack_tuple(builder, values[1])
        shape = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(values[0], shape.as_pointer()), pointers)
        return context.get_dummy_value()

    return numba.void(target, records), generate


@intrinsic  # type: ignore[untyped-decorator]
def prefer_wide_vectors(_: Any, count: Any) -> Any:
    """Returns `count`, and lets the function that calls it use 512-bit vector instructions."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # llvmlite's own `add` knows only the attributes that have no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return values[0]

    return count(count), generate


def standard_normal(bits: np.random.BitGenerator) -> float:
    """For kernels, which must not be given a Generator: that needs reference counts."""
    return np.random.Generator(bits).standard_normal()


@overload(standard_normal, jit_options=OPTIONS, strict=False)  # type: ignore[untyped-decorator]
def _compile_standard_normal(*types: Any) -> Callable[..., Any]:
    from numba.np.random.distributions import random_standard_normal  # only compiling needs it

    return lambda bits: random_standard_normal(bits)


def c_function(function: Callable[..., Any], arguments: tuple[Any, ...], cache: int) -> Any:
    """As numba.cfunc, which always compiles or loads before `load_lightly` can be applied."""
    callback = CFunc(function, (arguments, numba.void), {}, OPTIONS)
    load_lightly(use_cache(callback, function, cache)).compile()
    return callback


def use_cache(target: Any, function: Callable[..., Any], cache: int) -> Any:
    """`cache` is a Caching. By itself numba will not read a cache that it cannot write to."""
    if cache == Caching.FULL:
        target.enable_caching()
    elif cache == Caching.READ_ONLY:
        in_tree = getattr(caching, "InTreeCacheLocator", None) or caching._InTreeCacheLocator
        locator = type("Locator", (in_tree,), {"ensure_cache_path": lambda self: None})
        impl = type("Impl", (caching.CompileResultCacheImpl,), {"_locator_classes": [locator]})
        members = {"_impl_class": impl, "save_overload": lambda *_: None}
        target._cache = type("ReadOnlyCache", (caching.FunctionCache,), members)(function)
    return target


def load_lightly(target: Any) -> Any:
    """Spare a cache hit the import of numba's whole library, which only compiling needs.

    That is most of a warm start. A numba that is built otherwise just starts more slowly.
    """
    with suppress(AttributeError):
        target._cache.load_overload = target._cache._load_overload
    return target
