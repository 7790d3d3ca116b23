"""A program written against the released modules, functions, classes and flags keeps working."""

import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest
from tornado.httpclient import AsyncHTTPClient

import repeater
from chaoslink import sources
from tests.released.public import class_of, members, messages, metric_names
from tests.released.surface import PACKAGES, flags, module_paths, parameters
from tests.repeater.monitor.test_serving import serve as serve
from tests.system.processes import ROOT

# Of the first release every definition is pinned, and of the second only what is public.
RELEASES = {
    release: json.loads(Path(__file__).with_name(file).read_text("utf-8"))
    for release, file in (("4e25437", "surface.json"), ("ca0814c", "public.json"))
}

# The records of the receiver's compiled insides, which are no interface. Their modules still
# import. Kernels are not listed in the first place.
COMPILED_INSIDES = ("receiver.adaptation", "receiver.layout", "receiver.planning")


def released(kind):
    """Parameters for a test: the name and the description of each released thing of this kind."""
    return [
        pytest.param(name, description, id=f"{release}-{name}")
        for release, entries in RELEASES.items()
        for key, description in entries.items()
        if (name := key.removeprefix(f"{kind} ")) != key
    ]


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
        if not hasattr(target, member):
            return [] if member in members(target) else ["it is gone"]
        target = getattr(target, member)
    found = list(broken_calls(entry["call"], target)) if "call" in entry else []
    if "length" in entry and len(getattr(target, "_fields", ())) != entry["length"]:
        found.append(f"it no longer unpacks into {entry['length']} values")
    return found


@pytest.mark.parametrize(("path", "entries"), released("module"))
def test_a_released_module_keeps_its_names_and_their_parameters(path, entries):
    module = import_module(path)
    entries = {} if path in COMPILED_INSIDES else entries
    found = [f"{name}: {b}" for name, entry in entries.items() for b in breaks(module, name, entry)]
    assert not found, "\n".join(found)


@pytest.mark.parametrize(("command", "then"), released("command"))
def test_a_released_command_keeps_its_flags_and_their_defaults(command, then):
    today = flags(command)
    changed = {
        flag: (default, today.get(flag, "gone"))
        for flag, default in then.items()
        if flag not in today or default not in ("required", today[flag])
    }
    assert not changed
    assert {flag for flag in today if today[flag] == "required"} <= {
        flag for flag, default in then.items() if default == "required"
    }


@pytest.mark.parametrize(("expression", "entries"), released("value"))
def test_what_a_public_name_returns_keeps_its_members(expression, entries):
    module = SimpleNamespace(value=class_of(expression))
    found = [
        f"{n}: {b}" for n, entry in entries.items() for b in breaks(module, f"value.{n}", entry)
    ]
    assert not found, "\n".join(found)


def test_every_module_of_the_second_release_still_imports():
    paths = RELEASES["ca0814c"]["paths"]
    assert [import_module(path).__name__ for path in paths] == paths


@pytest.mark.parametrize("package", PACKAGES)
def test_old_names_work_whichever_package_a_program_imports_first(package):
    program = f"import {package}; from sender.recording.cells import dressing"
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)


def test_no_kernel_depends_on_the_tables_of_old_names(monkeypatch):
    """Their lines change often, and a kernel is compiled again when its fingerprint changes."""
    modules = set(module_paths()) - set(PACKAGES)
    monkeypatch.setattr(sources, "_digest", list)
    files = sources.fingerprint(*(path for path in modules if "compat" not in path))
    assert files and not [file for file in files if "compat" in file.parts]


def test_messages_are_byte_for_byte_the_released_ones():
    assert messages() == RELEASES["ca0814c"]["messages"]


def test_every_released_metric_is_still_served():
    assert set(RELEASES["ca0814c"]["metrics"]) <= set(metric_names())


async def test_the_released_routes_answer(serve):
    url, change = (await serve()).url, '{"loss": "30%"}'
    for method, route, body, keys in [
        ("GET", "/api/nodes", None, {"nodes"}),
        ("GET", "/api/nodes/link", None, {"name", "kind", "state", "settings"}),
        ("POST", "/api/nodes/link", change, {"node", "seq", "t", "set"}),
        ("PATCH", "/api/nodes/link", change, {"node", "seq", "t", "set"}),
    ]:
        answer = await AsyncHTTPClient().fetch(url + route, method=method, body=body)
        assert keys <= set(json.loads(answer.body))


def test_every_released_name_is_still_in_repeater():
    assert all(callable(getattr(repeater, name)) for name in RELEASES["4e25437"]["names"])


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
