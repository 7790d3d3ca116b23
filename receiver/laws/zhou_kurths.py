"""Zhou and Kurths's law, (4b) in the paper: γ̇ = α |e| / (1 + |e|). γ only rises."""

from chaoslink.dynamics.jit.compilation import kernel

FOLLOWS_GRADIENT = False
DEFAULTS = {"alpha": 0.05}


@kernel
def rate(gamma: float, G: float, e: float, beta: float, alpha: float) -> float:
    return alpha * abs(e) / (1 + abs(e))
