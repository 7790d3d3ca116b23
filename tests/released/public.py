"""Describe the public interface, and no internal name. This wrote public.json, from ca0814c:

    PYTHONPATH=RELEASED_PACKAGES:. python -P -m tests.released.public > tests/released/public.json

RELEASED_PACKAGES is a folder that holds the release's four packages, and not its tests.
What a function returns is found through its annotations, so its class may move or be renamed.
"""

import inspect
import json
import re
from importlib import import_module
from typing import get_args, get_type_hints

import numpy as np

from tests.released.surface import commands, module_paths, parameters

# `fit().model` is the attribute `model` of what `repeater.fit` returns.
RETURNED = (
    "Receiver()", "Receiver().track()", "Receiver().findings", "Receiver().model", "Scenario()",
    "simulate()", "stability()", "sweep()", "paper()", "fit()", "fit().model", "learn()",
    "learn().model", "read_record()", "read_recording()", "publish()", "subscribe()",
    "subscribe().__anext__()",
)  # fmt: skip
MODULES = ("receiver.estimators.protocol", "receiver.registry")


def _is_ours(kind):
    return isinstance(kind, type) and kind.__module__.startswith(
        ("chaoslink.", "sender.", "receiver.", "repeater.")
    )


def class_of(expression):
    """The class of an expression in RETURNED."""
    found = import_module("repeater")
    for name in expression.replace("()", "").split("."):
        member = getattr(found, name, None)
        member = getattr(member, "fget", member)
        if inspect.isfunction(member):
            member = get_type_hints(member)["return"]
        elif not _is_ours(member):
            member = get_type_hints(found)[name]
        found = next(filter(_is_ours, (member, *get_args(member))))
    return found


def members(kind):
    """Each public member, with its parameters if it is a method."""
    found = {}
    for base in filter(_is_ours, reversed(kind.__mro__)):
        assigned = re.findall(r"\bself\.(\w+)", inspect.getsource(base))
        for name in (*assigned, *inspect.get_annotations(base), *vars(base)):
            if not name.startswith(("_", "model_")):
                member = getattr(kind, name, None)
                is_method = inspect.isfunction(getattr(member, "__func__", member))
                found[name] = {"call": parameters(member)} if is_method else {}
    return dict(sorted(found.items()))


def _definitions(module):
    for name, value in vars(module).items():
        if not name.startswith("_") and getattr(value, "__module__", None) == module.__name__:
            yield name, {"call": parameters(value)}
            for member, entry in members(value).items() if isinstance(value, type) else ():
                yield f"{name}.{member}", entry


def messages():
    """One of each kind on the wire, and one with every optional key, in hexadecimal."""
    from chaoslink.stream.protocol import wire
    from chaoslink.stream.protocol.frames import Frame
    from chaoslink.stream.protocol.telemetry import Trace
    from chaoslink.stream.runtime.control import ChangeRequest

    y, codes = np.array([0.5, np.nan, -2.0]), np.array([0, 1, 2], np.uint8)
    head, sigma = ("run", 30, 0.3, 0.01), np.array([0.0, 0.25, 1.0])
    frames = {
        "plain": Frame(*head, y),
        "long": Frame(*head, np.arange(65.0)),
        "measured": Frame(*head, y, sigma=np.zeros(3), source="measured"),
        "predicted": Frame(*head, y, predicted=True),
        "full": Frame(*head, y, 1e9, flat_out=True, end=True, sigma=sigma, source="predicted"),
    }
    trace = Trace(
        "relay", *head, y, 2 * y, 3 * y, 4 * y, codes, sigma=sigma, offset=y, source=codes
    )
    status = {"node": "relay", "kind": "relay", "t": 0.3, "locked": True, "lost": 7}
    found = {f"{name} frame": wire.encode_frame(frame) for name, frame in frames.items()}
    found |= {"trace": wire.encode_trace(trace), "status": wire.encode_status(status)}
    found["control"] = ChangeRequest("1", "link", {"loss": "30%"}).encode()
    return {name: payload.hex() for name, payload in found.items()}


def metric_names():
    from repeater.monitor.reporting.metrics import Metrics

    return [f"{family.type} {family.name}" for family in Metrics().collect()]


def describe():
    import repeater

    yield "paths", list(module_paths())
    yield "messages", messages()
    yield "metrics", metric_names()
    yield from commands()
    names = {name: {"call": parameters(getattr(repeater, name))} for name in repeater.__all__}
    yield "module repeater", names
    for path in MODULES:
        yield f"module {path}", dict(_definitions(import_module(path)))
    for expression in RETURNED:
        yield f"value {expression}", members(class_of(expression))


if __name__ == "__main__":
    rows = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in describe())
    print("{\n" + ",\n".join(rows) + "\n}")
