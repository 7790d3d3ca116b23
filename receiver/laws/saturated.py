"""The paper's (13), γ̇ = 2β G / (1 + |G|): descent of the squared error at bounded speed."""

from chaoslink.dynamics.jit.compilation import kernel

FOLLOWS_GRADIENT = True
DEFAULTS = {"beta": 0.1, "nu": 1.0}


@kernel
def rate(gamma: float, G: float, e: float, beta: float, alpha: float) -> float:
    return 2 * beta * G / (1 + abs(G))
