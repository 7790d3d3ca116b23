"""A system's equations as trees, and the limits on their size."""

from dataclasses import dataclass

from chaoslink.dynamics.expression import Tree

MAX_STATES = 32  # the phases of drives included
MAX_PARAMETERS = 64
MAX_PHASES = 8
MAX_WEIGHTS = 72  # of a designed coupling: enough for one that is linear in eight states


@dataclass(frozen=True)
class Equations:
    """F, h and H as trees over the slots x[i] and p[j]: all that decides the compiled code."""

    field: tuple[Tree, ...]
    output: Tree
    coupling: tuple[Tree, ...]  # zeros if the file gives none
    parameter_count: int
    angles: tuple[int, ...] = ()  # the states that are kept within ±π
    phases: tuple[int, ...] = ()  # those of them that turn at a fixed rate: the phases of drives
    turn: Tree = 0.0  # by how much h wraps, if it is an angle
