"""Calls from one compiled kernel to another by address, so that each is compiled only once."""

from collections.abc import Callable
from typing import cast

from chaoslink.dynamics.jit.internals import call_address, compiled_as
from chaoslink.dynamics.jit.records import Record

Address = int | Callable[..., None]
"""What `compilation.address` returns. With the compiler off it is the function itself."""


@compiled_as(lambda target, *records: call_address(target, records))
def invoke(target: Address, *records: Record) -> None:
    cast(Callable[..., None], target)(*records)
