"""The laws for γ, one module each. A new file here is a new law, named after the file."""

from importlib import import_module
from typing import Protocol, cast

from receiver.registry import law_names as law_names


class Law(Protocol):
    """What the module of a law holds."""

    __name__: str
    FOLLOWS_GRADIENT: bool  # it needs ξ and G, and the guard may set its γ
    DEFAULTS: dict[str, float]  # of those among beta, nu and alpha that it uses

    def rate(self, gamma: float, G: float, e: float, beta: float, alpha: float, /) -> float:
        """γ̇"""


def load_law(name: str) -> Law:
    return cast(Law, import_module(f"{__name__}.{name.replace('-', '_')}"))
