"""The paper's (10a), γ̇ = 2βG: descent of the squared error, from a nearly stable γ(0)."""

from chaoslink.dynamics.jit.compilation import kernel

FOLLOWS_GRADIENT = True
DEFAULTS = {"beta": 1e-4, "nu": 0.1}


@kernel
def rate(gamma: float, G: float, e: float, beta: float, alpha: float) -> float:
    return 2 * beta * G
