"""The two records that the receiver's kernels work on: a fixed Plan and a changing Memory.

Their layout is the same for every system, so a receiver's whole state is one array that can be
copied. Times are model time, and counts are samples unless their name says otherwise. The kernels
look up once a *tick* (a sixteenth of a period) and judge once a *window* (a period).
"""

from typing import Any

import numpy as np

from chaoslink.dynamics.attractor import SPANS
from chaoslink.dynamics.system import MAX_PARAMETERS, MAX_STATES

Plan = Any
Memory = Any

MAX_IDENTIFIED = 15
UNKNOWNS = 1 + MAX_IDENTIFIED  # the logarithm of the gain comes first, then parameters
RESTART_POINTS = 31
LADDER = 6
RANGES = 4
TICK_MEANS = 64
FILTER = MAX_STATES + UNKNOWNS


def _record(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


def _outermost(**fields: Any) -> np.dtype[Any]:
    """As np.record, so that kernels can read fields as attributes with the compiler off too."""
    return np.dtype((np.record, _record(**fields)))


def _floats(*shape: int) -> tuple[type, tuple[int, ...]]:
    return np.float64, shape


PLAN = _outermost(
    plain=bool,
    guided=bool,  # the guard may set γ and restart a search that takes too long
    interval=float,
    step=float,
    substeps=np.int64,
    tick=np.int64,
    window_ticks=np.int64,
    probe_ticks=np.int64,  # how far ahead the model must predict
    probe_steps=np.int64,  # integration steps in a tick
    patience_windows=np.int64,
    holdover_after=np.int64,
    holdover_limit=np.int64,
    smoothing=float,
    # The model's attractor
    period=float,
    amplitude=float,
    level=float,
    level_range=_floats(SPANS, 2),
    quietest=float,
    lull=float,  # 1, or more where the signal has long quiet spells that say little
    reach=float,  # an error beyond this is no reading of the system
    output_box=_floats(2),
    box=_floats(2, MAX_STATES),
    spread=_floats(MAX_STATES),
    points=_floats(RESTART_POINTS, MAX_STATES),
    # Coupling
    leverage=float,  # how fast γ = 1 closes an error
    ladder=_floats(LADDER),  # values of γ to restart from
    ranges=_floats(RANGES, 2),  # where γ is safely stable
    range_count=np.int64,
    enough=float,  # the least γ that is well inside the stable range
    gamma_limit=float,
    # The law (see Tuning)
    memory=float,
    beta=float,
    nu=float,
    alpha=float,
    speed=float,
    per_gamma=float,
    per_G=float,
    per_e=float,
    # Unknowns
    gain_known=bool,
    unknowns=np.int64,
    slots=(np.int64, (UNKNOWNS,)),  # where each identified parameter stands in p
    units=_floats(UNKNOWNS),
    bounds=_floats(UNKNOWNS, 2),
)

_TALLY = _record(  # sums over the present window; e is on the sender's scale
    ticks=np.int64,
    count=np.int64,
    wild=np.int64,  # samples that came but were beyond reach
    energy=float,  # Σ y² of all that came
    y=float,
    yy=float,
    ee=float,
    coherent=float,  # Σ e times the smoothed earlier e, to which white noise adds nothing
    smooth=float,
    thinned=np.int64,  # samples lost in short gaps
    missed=float,  # Σ over ticks of the squared error of the free prediction
    xi_energy=float,
    noted_count=np.int64,  # count and y at the end of the last tick
    noted_y=float,
)

_DETECTOR = _record(
    state=np.uint8,
    streak=np.int64,  # good windows in a row
    doubt=np.int64,
    weight=float,  # fading sums of the received signal
    y=float,
    yy=float,
    residual=float,
    misfit=float,
    probe=_floats(MAX_STATES),
    probe_age=np.int64,
    probe_gain=float,  # as it stood when the probe was cut loose
    locked_at=np.int64,
    locks_by_law=np.int64,
    locks_after_restart=np.int64,
)

_GUARD = _record(
    share=float,  # of samples that are delivered, long gaps aside
    restarts=np.int64,
    attempt=np.int64,  # restarts since the last lock
    proven=bool,  # this attempt has won a lock
    windows=float,  # spent on this attempt
    level_windows=np.int64,
    level_energy=float,
    last_good=_floats(UNKNOWNS),
)

_FENCE = _record(low=float, high=float, rough_windows=np.int64)

_WAVE = _record(ticks=np.int64, means=_floats(TICK_MEANS))

_TRACKER = _record(
    engaged=bool,  # the gain is being estimated
    eta=_floats(UNKNOWNS, MAX_STATES),  # dx₂ / d(unknown)
    psi=_floats(UNKNOWNS),  # d(prediction) / d(unknown)
    score=_floats(UNKNOWNS),  # Σ ψe and Σ ψψᵀ over the present tick
    normal=_floats(UNKNOWNS, UNKNOWNS),
    recent=_floats(UNKNOWNS, UNKNOWNS),
    settled=_floats(UNKNOWNS, UNKNOWNS),
    work=_floats(UNKNOWNS, UNKNOWNS),
    trend=_floats(UNKNOWNS),
    scatter=_floats(UNKNOWNS),
    gain_score=float,  # the gain's own sums over the present window
    gain_normal=float,
    suspected=float,
    suspicion=np.int64,
    hurried=bool,  # the last window showed that the gain is off
    unexplained_windows=np.int64,
    blind=float,  # ticks for which a wrong drift has gone uncorrected
    drift=float,  # of the gain's logarithm, in a tick
)

_FILTER = _record(
    covariance=_floats(FILTER, FILTER),
    row=_floats(FILTER),
    cross=_floats(FILTER),
    noise=float,
    agitation=float,
    excess=float,
)

MEMORY = _outermost(
    x=_floats(MAX_STATES),
    p=_floats(MAX_PARAMETERS + 1),
    xi=_floats(MAX_STATES),
    G=float,
    gamma=float,
    gain=float,
    speed=float,  # the law's units as they stand now
    per_G=float,
    xi_power=float,
    samples=np.int64,
    lost=np.int64,
    gap=np.int64,  # lost samples in a row
    phase=np.int64,  # samples into the tick
    restarted_at=np.int64,
    astray=bool,  # x₂ must be restarted
    fresh=bool,  # the observer must be reset
    tally=_TALLY,
    detector=_DETECTOR,
    wave=_WAVE,
    guard=_GUARD,
    fence=_FENCE,
    tracker=_TRACKER,
    filter=_FILTER,
)
