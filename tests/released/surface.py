"""Describe what programs can call. This wrote surface.json, once, from 4e25437:

    cd RELEASED_CHECKOUT && PYTHONPATH=. python -P PATH/TO/surface.py > PATH/TO/surface.json

A parameter is written as `name`, `name=default`, `*name` or `**name`, with `*` before those that
are keywords only.
"""

import ast
import inspect
import json
import pkgutil
from importlib import import_module
from typing import get_args, get_type_hints

PACKAGES = ("chaoslink", "sender", "receiver", "repeater")
REQUIRED = inspect.Parameter.empty


def default_text(value):
    """The same in every process and for equal values; "..." for what has no such spelling."""
    value = getattr(value, "text", value)  # a schedule
    if isinstance(value, bool | str | tuple | dict | None):
        return repr(value) if " at 0x" not in repr(value) else "..."
    if isinstance(value, int | float):
        return repr(float(value))
    return repr(str(value)) if hasattr(value, "__fspath__") else "..."


def parameters(function):
    if hasattr(function, "model_fields"):  # pydantic makes a signature only at the first use
        return ["*"] + [
            name if field.is_required() else f"{name}={default_text(field.default)}"
            for name, field in function.model_fields.items()
        ]
    try:
        signature = inspect.signature(function)
    except ValueError:  # a class with the constructor of a built-in
        return ["*arguments", "**keywords"]
    written, keywords_only = [], False
    for name, parameter in signature.parameters.items():
        if parameter.kind == parameter.KEYWORD_ONLY and not keywords_only:
            written.append("*")
        keywords_only |= parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_POSITIONAL)
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        name = "_" if parameter.kind == parameter.POSITIONAL_ONLY else name
        given = parameter.default is not REQUIRED
        written.append(stars + name + (f"={default_text(parameter.default)}" if given else ""))
    return written


def flags(command):
    """Each spelling of a flag, and each argument by its place, with its default."""
    from repeater.cli.app import _load

    defaults = {}
    function = getattr(import_module(f"repeater.cli.{command}"), command)
    for hint in get_type_hints(function, include_extras=True).values():
        for part in (hint, *get_args(hint)):
            for name, field in getattr(getattr(part, "settings", part), "model_fields", {}).items():
                defaults.setdefault(f"setting_{name}", field.default)
    found, places = {}, iter(range(1, 10))
    for option in _load(command).params:
        names = [name for name in (*option.opts, *option.secondary_opts) if name.startswith("-")]
        default = default_text(defaults.get(option.name, option.default))
        for name in names or [f"argument {next(places)}"]:
            found[name] = "required" if option.required else default
    return found


def _is_kernel(definition):
    return any(ast.unparse(decorator) == "kernel" for decorator in definition.decorator_list)


def _definitions(module):
    for definition in ast.parse(inspect.getsource(module)).body:
        if not isinstance(definition, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            continue
        if not definition.name.startswith("_") and not _is_kernel(definition):
            yield definition.name, getattr(module, definition.name)


def _describe(module):
    for name, value in _definitions(module):
        entry = {"call": parameters(value)}
        if isinstance(value, type) and issubclass(value, tuple):
            entry["length"] = len(value._fields)
        yield name, entry
        for member, raw in vars(value).items() if isinstance(value, type) else ():
            if not member.startswith(("_", "model_")):
                is_method = inspect.isfunction(getattr(raw, "__func__", raw))
                entry = {"call": parameters(getattr(value, member))} if is_method else {}
                yield f"{name}.{member}", entry


def commands():
    from repeater.cli.main import COMMANDS

    for command in COMMANDS:
        yield f"command {command}", flags(command)


def module_paths():
    for package in map(import_module, PACKAGES):
        yield package.__name__
        below = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        yield from (module.name for module in below if "__main__" not in module.name)


def describe():
    import repeater

    yield "names", repeater.__all__
    yield from commands()
    for path in module_paths():
        yield f"module {path}", dict(_describe(import_module(path)))


if __name__ == "__main__":
    rows = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in describe())
    print("{\n" + ",\n".join(rows) + "\n}")
