"""The paper's equations in sampled form, under its numbers. Here e = y − h(x₂).

    (1b)   ẋ₂ = F(x₂) + γ H e
    (10a)  γ̇  = 2βG, or whichever law is chosen: see receiver/laws/
    (10b)  Ġ  = −νG + e ∇h·ξ
    (10c)  ξ̇  = DF(x₂) ξ + H (e − γ ∇h·ξ), where ξ = dx₂/dγ

The factors of H, the *drives*, are held from one sample to the next, so synchrony stays an exact
solution and nothing is looked ahead. For a lost sample they are zero.
"""

from typing import NamedTuple

from chaoslink.dynamics.jit.compilation import kernel
from receiver.laws import Law


class Tuning(NamedTuple):
    """A law's constants, and the units it works in.

    In the paper every unit is 1. Unless the receiver is plain, observer.py sets them.
    """

    interval: float  # model time between samples
    decay: float  # exp(−ν interval)
    beta: float
    alpha: float
    speed: float = 1.0  # the unit of γ̇
    per_gamma: float = 1.0  # reciprocals of the units of γ, G and e
    per_G: float = 1.0
    per_e: float = 1.0


@kernel
def respond(
    law: Law, tuning: Tuning, gamma: float, G: float, e: float, h_xi: float
) -> tuple[float, float, float, float]:
    """The drives of x₂ and ξ until the next sample, and G and γ at it.

    `h_xi` is ∇h·ξ. For a lost sample both it and e are 0. `step_state` and `step_tangent` add the
    terms in F and DF to the drives.
    """
    scaled = gamma * tuning.per_gamma, G * tuning.per_G, e * tuning.per_e
    rate = law.rate(scaled[0], scaled[1], scaled[2], tuning.beta, tuning.alpha)
    x_drive = gamma * e  # (1b)
    gamma_next = gamma + tuning.interval * tuning.speed * rate  # (10a)
    G_next = tuning.decay * G + tuning.interval * e * h_xi  # (10b)
    xi_drive = e - gamma * h_xi  # (10c)
    return x_drive, xi_drive, G_next, gamma_next
