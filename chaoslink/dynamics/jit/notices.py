"""Tells a user who is waiting what is being compiled."""

import logging
from collections.abc import Callable
from typing import Any

from chaoslink import launch
from chaoslink.dynamics.jit.internals import Function

log = logging.getLogger(launch.COMPILER_LOG)

_LABELS: dict[Callable[..., Any], str] = {}


def announced(label: str) -> Callable[[Function], Function]:
    """For a kernel that takes several seconds to compile. `label` follows the word "compiling"."""

    def register(function: Function) -> Function:
        _LABELS[function] = label
        return function

    return register


def announce(function: Callable[..., Any]) -> None:
    if label := _LABELS.get(function):
        if launch.launched():
            launch.tell("compiling", what=label)
        else:
            log.info("compiling %s, for this and later runs", label)
