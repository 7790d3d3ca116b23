"""De Lellis's law, (4a) in the paper: γ̇ = α |e|. γ only rises, so it never comes back down."""

from chaoslink.dynamics.jit.compilation import kernel

FOLLOWS_GRADIENT = False
DEFAULTS = {"alpha": 0.01}


@kernel
def rate(gamma: float, G: float, e: float, beta: float, alpha: float) -> float:
    return alpha * abs(e)
