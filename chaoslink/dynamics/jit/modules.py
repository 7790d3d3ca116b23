"""What the generated modules hold that kernels take as arguments."""

from typing import Protocol

from chaoslink.arrays import Vector


class StateShape(Protocol):
    """Stands in for a system in kernels that need only the number of its states."""

    __name__: str
    STATES: Vector  # zeros in the shape of x


class CompiledSystem(StateShape, Protocol):
    """A system's equations, for states x, parameters p, and small changes v and dp of each."""

    PARAMETERS: Vector  # zeros in the shape of p

    def field(self, x: Vector, p: Vector, drive: float, /) -> Vector:
        """F(x) + H drive"""

    def tangent(self, x: Vector, p: Vector, v: Vector, drive: float, /) -> Vector:
        """DF(x) v + H drive"""

    def across_jumps(self, x: Vector, y: Vector, p: Vector, v: Vector, step: float, /) -> Vector:
        """v with the effect of any jump of F that a step from x to y has crossed"""

    def nearest(self, x: Vector, other: Vector, /) -> Vector:
        """The same point as x, with each angle within π of the other's"""

    def output(self, x: Vector, p: Vector, /) -> float:
        """h(x)"""

    def slope(self, x: Vector, p: Vector, v: Vector, /) -> float:
        """∇h(x) · v"""

    def field_change(self, x: Vector, p: Vector, dp: Vector, /) -> Vector:
        """(∂F/∂p) dp"""

    def output_change(self, x: Vector, p: Vector, dp: Vector, /) -> float:
        """(∂h/∂p) dp"""
