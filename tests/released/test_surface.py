"""A program written against the released modules, functions, classes and flags keeps working."""

import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest

import repeater
from tests.released.surface import flags, parameters

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text("utf-8"))

# The records of the receiver's compiled insides, which are no interface. Their modules still
# import. Kernels are not listed in the first place.
COMPILED_INSIDES = ("receiver.adaptation", "receiver.layout", "receiver.planning")


def released(kind):
    return [key.partition(" ")[2] for key in RELEASED if key.startswith(f"{kind} ")]


def broken_calls(old, target):
    """What a call that suited the parameters `old` would trip over today."""
    function = target
    if isinstance(target, type):
        function = target.__new__ if issubclass(target, tuple) else target.__init__
    renames = getattr(function, "old_keywords", {})
    new = parameters(target)
    defaults = {name: default for name, _, default in (p.partition("=") for p in new)}
    takes_any_keyword = any(name.startswith("**") for name in defaults)
    in_order = [name for name, _, _ in (p.partition("=") for p in _by_position(new))]
    passed = set()
    for place, (name, _, default) in enumerate(p.partition("=") for p in old):
        name = renames.get(name, name)
        if name.startswith("*"):
            continue
        if place < len(_by_position(old)):
            here = in_order[place] if place < len(in_order) else None
            if here is None and any(p.startswith("*") and p[1:2].isalpha() for p in new):
                continue
            name = here if name in ("_", "self") and here else name
            if here != name:
                yield f"{name} is no longer parameter {place + 1}"
                continue
        passed.add(name)
        if name not in defaults and not takes_any_keyword:
            yield f"{name} is gone"
        elif default and defaults.get(name, default) != default:
            yield f"{name} defaults to {defaults[name] or 'nothing'}, and did to {default}"
    for name, default in defaults.items():
        if not (default or name in passed or name.startswith("*")):
            yield f"{name} is new, and has no default"


def _by_position(written):
    return written[: next((i for i, p in enumerate(written) if p.startswith("*")), len(written))]


def breaks(module, name, entry):
    owner, _, member = name.partition(".")
    if not hasattr(module, owner):
        return [] if member else ["it is gone"]
    target = getattr(module, owner)
    if member:
        fields = [getattr(kind, "__annotations__", {}) for kind in inspect.getmro(target)]
        if not hasattr(target, member):
            return [] if any(member in own for own in fields) else ["it is gone"]
        target = getattr(target, member)
    found = list(broken_calls(entry["call"], target)) if "call" in entry else []
    if "length" in entry and len(getattr(target, "_fields", ())) != entry["length"]:
        found.append(f"it no longer unpacks into {entry['length']} values")
    return found


@pytest.mark.parametrize("path", released("module"))
def test_a_released_module_keeps_its_names_and_their_parameters(path):
    module = import_module(path)
    entries = {} if path in COMPILED_INSIDES else RELEASED[f"module {path}"]
    found = [f"{name}: {b}" for name, entry in entries.items() for b in breaks(module, name, entry)]
    assert not found, "\n".join(found)


@pytest.mark.parametrize("command", released("command"))
def test_a_released_command_keeps_its_flags_and_their_defaults(command):
    today = flags(command)
    changed = {
        flag: (default, today.get(flag, "gone"))
        for flag, default in RELEASED[f"command {command}"].items()
        if flag not in today or default not in ("required", today[flag])
    }
    assert not changed
    assert {flag for flag in today if today[flag] == "required"} <= {
        flag for flag, default in RELEASED[f"command {command}"].items() if default == "required"
    }


def test_every_released_name_is_still_in_repeater():
    assert all(callable(getattr(repeater, name)) for name in RELEASED["names"])


@pytest.mark.parametrize(
    ("today", "fault"),
    [
        (lambda a, b=1, c=2: 0, None),
        (lambda a, b=2: 0, "b defaults to 2.0"),
        (lambda a, c=2, b=1: 0, "b is no longer parameter 2"),
        (lambda a, b=1, *, c: 0, "c is new"),
        (lambda a, b: 0, "b defaults to nothing"),
    ],
)
def test_the_check_tells_an_addition_from_a_break(today, fault):
    found = list(broken_calls(["a", "b=1.0"], today))
    assert found[0].startswith(fault) if fault else not found


def test_old_keywords_and_attributes_reach_their_new_names():
    from repeater.lab.fit.problem import Stage

    phase = Stage(horizon=1.0, agitation=5.0)
    assert phase.agitation == phase.process_noise == 5.0 and tuple(phase) == (1.0, 5.0)
