"""Why a search for a lock has stalled: for loss, for noise, or for neither.

One window shows loss and noise only roughly, so both are averaged over the search, and the cause is
chosen with hysteresis.
"""

from chaoslink.dynamics.jit.compilation import kernel
from chaoslink.dynamics.jit.records import Record
from receiver.model.plan import Plan

MISFIT, LOSS, NOISE = range(3)
KINDS = "misfit", "loss", "noise"  # of the finding for each cause

# Beyond this noise (in amplitudes, for the samples that are left) or below this delivered share,
# searches fail on a healthy link too. They then take longer by the square of the excess.
_EASY_NOISE, _EASY_SHARE = 0.15, 0.5
_MEMORY = 32  # windows
_CLEARLY = 2.0  # a factor by which one slowdown must pass another to be the cause


class Stall(Record):
    windows: int  # since the last lock
    share: float  # of the samples that are delivered
    noise: float  # its variance, on the sender's scale
    cause: int
    explained: bool  # loss or noise is reason enough


@kernel
def slowdowns(plan: Plan, share: float, noise: float) -> tuple[float, float]:
    """The factors by which loss and noise prolong a search. Below 1 they do not."""
    return (_EASY_SHARE / share) ** 2, noise / share / (_EASY_NOISE * plan.amplitude) ** 2


@kernel
def end(stall: Stall) -> None:
    """After a window with a lock."""
    stall.windows, stall.explained = 0, False


@kernel
def review_search(plan: Plan, stall: Stall, share: float, noise: float) -> None:
    """After a window with no lock."""
    stall.windows += 1
    rate = 1 / min(stall.windows, _MEMORY)
    stall.share += rate * (share - stall.share)
    stall.noise += rate * (noise - stall.noise)
    by_loss, by_noise = slowdowns(plan, stall.share, stall.noise)
    sizes = 1.0, by_loss, by_noise  # in the order of the causes
    greatest = MISFIT if max(sizes) == 1 else LOSS if by_loss >= by_noise else NOISE
    stalled = has_stalled(plan, stall)
    if not stalled or sizes[greatest] > _CLEARLY * sizes[stall.cause]:
        stall.cause = greatest
    evident = stall.explained or sizes[stall.cause] > _CLEARLY
    stall.explained = stalled and evident and stall.cause != MISFIT


@kernel
def has_stalled(plan: Plan, stall: Stall) -> bool:
    return stall.windows > plan.patience_windows
