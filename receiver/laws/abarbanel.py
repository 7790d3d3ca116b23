"""Abarbanel's law, (5) in the paper: γ̇ = −αγ + g(e²), here with g(x) = x / (1 + x).

γ decays as the error does, so synchrony comes and goes.
"""

from chaoslink.dynamics.jit.compilation import kernel

FOLLOWS_GRADIENT = False
DEFAULTS = {"alpha": 0.1}


@kernel
def rate(gamma: float, G: float, e: float, beta: float, alpha: float) -> float:
    return -alpha * gamma + e * e / (1 + e * e)
