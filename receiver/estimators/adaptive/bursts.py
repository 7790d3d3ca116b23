"""Damps the bursts of error that noise sets off even where γ is stable on average.

On some stretches of an orbit, errors grow for a while along one direction. The sensitivity η of x₂
to the gain, which gauss_newton.py carries anyway, then turns that way and grows too. While it is
large, and the residual has a part along it that is not chance, x₂ takes a Gauss–Newton step that
way. The gain stays as it is.
"""

from math import inf

from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.modules import StateShape
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.jit.vectors import flush, load, norm
from receiver.estimators.adaptive.gauss_newton import GaussNewton
from receiver.model import replica
from receiver.model.plan import Plan
from receiver.model.replica import Replica

_AMPLIFIED = 40.0  # the size of η, in spreads of the state; below this, steps mostly add noise
_SIGNIFICANT = 4.0  # a squared z-score; η can be large where no error is growing
_MEMORY = 0.5  # periods, about as long as a burst takes to grow
_LARGEST_SHIFT = 0.1  # spreads of the state, in one tick: the linearization holds no further


class BurstDamper(Record):
    score: float  # Σ ψe with exponential forgetting, less what steps have taken up
    normal: float  # Σ ψ² likewise


@kernel
def end_tick(
    shape: StateShape,
    plan: Plan,
    damper: BurstDamper,
    sums: GaussNewton,
    model: Replica,
    noise: float,
) -> None:
    """Call it before gauss_newton.end_tick, which clears the tick's sums. `noise` is a variance."""
    if not 0 < sums.normal[0, 0] < inf:
        return
    kept = 1 - 1 / max(_MEMORY * plan.window_ticks, 1.0)
    damper.normal = flush(kept * damper.normal) + sums.normal[0, 0]
    damper.score = flush(kept * damper.score) + sums.score[0]
    size = norm(load(shape.STATES, sums.eta[0]), plan.spread)
    if _AMPLIFIED < size < inf and damper.score**2 > _SIGNIFICANT * noise * damper.normal:
        most = _LARGEST_SHIFT / size
        step = min(max(damper.score / damper.normal, -most), most)
        damper.score -= step * damper.normal
        replica.shift(shape, model, step, sums.eta[0])
