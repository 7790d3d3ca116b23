"""Puts the equations of a system file together, and checks them as a whole."""

from typing import NamedTuple

from chaoslink.dynamics import trees
from chaoslink.dynamics.equations import MAX_PHASES, MAX_STATES, Equations
from chaoslink.dynamics.expression import Tree
from chaoslink.dynamics.reading import angles, drives
from chaoslink.dynamics.reading.names import Scope, refusal
from chaoslink.dynamics.reading.schema import SystemFile
from chaoslink.errors import InputError, printable, suggest


class Assembled(NamedTuple):
    equations: Equations
    states: tuple[str, ...]  # the file's, and then the phases that stand for t
    start: tuple[float, ...]
    parameters: dict[str, float]


def assemble(file: SystemFile) -> Assembled:
    scope, names = Scope(file), list(file.equations)
    _check_states(file)
    texts = {f"equations.{name}": text for name, text in file.equations.items()}
    texts["output"] = file.output
    parts = [scope.tree(key, text) for key, text in texts.items()]
    start = [scope.number(f"start.{name}", file.start.get(name, 0.0)) for name in names]
    if not any(slot.startswith("x[") for slot in trees.variables(parts[-1])):
        raise InputError(f'output is "{printable(file.output)}"; it must depend on a state')

    # Files from before angles existed all have a coupling, and must mean what they meant.
    suspects = [i for i, name in enumerate(names) if name in file.angles or file.coupling is None]
    clocks = [i for i in suspects if _is_clock(parts, i)]
    for i in clocks:
        parts = _in_time(parts, i, start[i])
    (*field, output), rates = drives.replace_time(parts, len(names))
    for (key, text), part in zip(texts.items(), (*field, output), strict=True):
        if trees.TIME in trees.variables(part):
            remedy = "t may stand only in a periodic drive, as in cos(omega*t + 1); rewrite it so"
            raise refusal(key, text, remedy)
    field += rates

    turning = [
        i for i in suspects if i in clocks or _is_angle(file, scope, names[i], field, output)
    ]
    if (wrapped := angles.wrap_output(output, (f"x[{i}]" for i in turning))) is None:
        raise refusal("output", file.output, "its angles wrap at different values; send one angle")
    turning += range(len(names), len(field))
    phases = tuple(i for i in turning if field[i] != 0 and trees.is_constant(field[i]))
    if len(phases) > MAX_PHASES or len(field) > MAX_STATES:
        raise InputError(
            f"there are {len(names)} states and {len(phases)} frequencies of drives; "
            f"have at most {MAX_PHASES} frequencies, and {MAX_STATES} of both together"
        )
    if len(phases) == len(field):
        raise InputError("every state turns at a fixed rate; add one that the drive acts on")
    coupling = (*_coupling(file, scope), *[0.0] * len(rates))
    return Assembled(
        Equations(
            tuple(field), wrapped[0], coupling, len(scope.parameters), tuple(turning), phases,
            wrapped[1],
        ),
        (*names, *(f"phase {k + 1}" for k in range(len(rates)))),
        (*start, *[0.0] * len(rates)),
        scope.parameters,
    )  # fmt: skip


def _check_states(file: SystemFile) -> None:
    for key in ("coupling", "start", "angles"):
        for name in getattr(file, key) or ():
            if name not in file.equations:
                remedy = suggest(name, file.equations)
                raise InputError(f"{key}.{printable(name)} is not a state; {remedy}")


def _coupling(file: SystemFile, scope: Scope) -> list[Tree]:
    given = file.coupling or {}
    coupling = [scope.coupling(f"coupling.{name}", given.get(name, 0)) for name in file.equations]
    if trees.TIME in trees.variables(*coupling):
        raise InputError("coupling depends on t; write it in states and parameters")
    if file.coupling is not None and not any(coupling):
        raise InputError(
            "coupling is zero; name the state that the signal drives, as { x = 1 }, or leave it out"
        )
    return coupling


def _is_clock(parts: list[Tree], i: int) -> bool:
    """Whether a state is time under another name: it grows steadily, and is used only in drives."""
    slot, (*field, output) = f"x[{i}]", parts
    steady = field[i] != 0 and trees.is_constant(field[i]) and slot in trees.variables(*parts)
    if not steady or angles.is_recognized(slot, field, output):
        return False
    in_phases = drives.replace_time(_in_time(parts, i, 0.0), len(field))[0]
    return trees.TIME not in trees.variables(*in_phases)


def _in_time(parts: list[Tree], i: int, start: float) -> list[Tree]:
    clock = trees.total(start, trees.product(parts[i], trees.TIME))
    return [trees.rewrite(part, lambda p: clock if p == f"x[{i}]" else p) for part in parts]


def _is_angle(file: SystemFile, scope: Scope, name: str, field: list[Tree], output: Tree) -> bool:
    slot = str(scope.slots[name])
    if name not in file.angles:
        return angles.is_recognized(slot, field, output)
    parameters = trees.slots("p", list(scope.parameters.values()))
    parts = dict(zip((f"equations.{state}" for state in file.equations), field, strict=False))
    for key, part in (parts | {"output": trees.split(output, slot)[1]}).items():
        if not angles.repeats(part, slot, parameters):
            raise InputError(
                f"{printable(name)} is in angles, but {printable(key)} changes when it turns by "
                "2π; take it out of angles, or measure it in radians"
            )
    return True
