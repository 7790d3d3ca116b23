"""γ̇ = 0: the classic fixed coupling. It synchronizes only if γ(0) is in the stable range."""

from chaoslink.dynamics.jit.compilation import kernel

FOLLOWS_GRADIENT = False
DEFAULTS: dict[str, float] = {}


@kernel
def rate(gamma: float, G: float, e: float, beta: float, alpha: float) -> float:
    return 0.0
