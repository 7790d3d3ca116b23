"""The estimate that is reported, and its sigma. Sigma squared is the sum of five variances:

1. The leader's own variance of h, times a margin for what its linearization leaves out.
2. The bias that a wrong model may cause, from misfit.py. While a misfit is likely but not evident,
   this also covers how far the leader's gain and offset are from the trusted ones. A fault that
   the leader can only take for state noise, such as a short echo, counts as bias too.
3. The step in the estimate at the last change of leader, which decays.
4. The leader's mean innovation, as far as that is larger than the leader expects.
5. The correction for a link that is not believed. A misfit pulls the leader's gain and offset away
   from the truth, so under an evident one the estimate is worked out with the trusted link. Either
   link may be the right one, so half of the correction's square is added.

Sigma is at least one amplitude while there is no lock, and never more than two. Behind a relay,
receiver/streaming/stages/estimation.py then adds the variance that the relay declares.
"""

from math import exp, sqrt

from chaoslink.dynamics.jit.compilation import cold_kernel, kernel
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.jit.vectors import flush
from chaoslink.dynamics.wrapping import wrapped
from receiver.estimators.kalman.bank import Bank, distance_from_trusted
from receiver.estimators.kalman.hypothesis import STATE_NOISE, Hypothesis, total_noise
from receiver.estimators.kalman.layout import GAIN, NOISE, OFFSET, StateLayout
from receiver.estimators.kalman.measurement import OUTLIER
from receiver.estimators.kalman.misfit import Misfit, is_evident
from receiver.supervision.lock import SEARCHING

# The margin. It is larger where the filter's noise is itself only estimated: with any process
# noise, and still more with coarse quantization, whose errors are not independent.
_MARGIN, _MARGIN_IF_APPROXIMATE, _MARGIN_IF_COARSE = 1.05, 1.35, 1.5
_MARGIN_PER_ERROR = 10.0  # for each amplitude of typical error, over which the filter linearizes
_MARGIN_PER_UNLOCK_SCORE = 0.4  # a further share of it, as the lock detector nears giving up
_MOST_TYPICAL, _TYPICAL_MEMORY = 0.1, 4  # amplitudes, and windows
_SIGMA_PER_BIAS = 0.7  # the bias is a bound, which is seldom reached
_BIAS_PER_STATE_NOISE = 9.0  # a ratio of variances
_STEP_MEMORY = 0.5  # windows
_WIDEST = 2.0  # amplitudes
# If the leader's link is less than 2 × bias from the trusted one, the trusted link is used. Beyond
# 3 × bias the link has truly changed, and the leader's is used. In between they are mixed.
_SAME_LINK, _OTHER_LINK = 2.0, 3.0
SURE_POLARITY = 0.25  # the most bias at which the sign of the gain is still evident


class KalmanErrorBar(Record):
    """Variances are on the sender's scale."""

    typical_error: float  # the leader's own standard deviation of h in amplitudes; a running mean
    margin: float
    bias_variance: float
    step_variance: float
    link_weight: float  # of the leader's link in the one reported; the rest is the trusted link's


def start(bar: KalmanErrorBar) -> None:
    bar.margin, bar.link_weight = _MARGIN_IF_APPROXIMATE, 1.0


@kernel
def link(layout: StateLayout, bank: Bank, bar: KalmanErrorBar) -> tuple[float, float, float]:
    """The gain, offset and clock to report."""
    x, trusted, weight = bank.filters[bank.leader].x, bank.trusted.x, bar.link_weight
    gain, offset, clock = layout.link + GAIN, layout.link + OFFSET, layout.clock
    if weight == 1:
        return x[gain], x[offset], x[clock]
    return (
        weight * x[gain] + (1 - weight) * trusted[gain],
        weight * x[offset] + (1 - weight) * trusted[offset],
        weight * x[clock] + (1 - weight) * trusted[clock],
    )


@kernel
def estimate(
    layout: StateLayout, leader: Hypothesis, bar: KalmanErrorBar, gain: float, offset: float
) -> float:
    """Of h. `gain` and `offset` are from `link`."""
    if bar.link_weight == 1:
        return leader.output
    # Under a misfit, what passes for correlated noise may be signal too.
    noise = bar.link_weight * leader.x[layout.link + NOISE]
    return float((leader.predicted - noise - offset) / gain)


@kernel
def sigma(layout: StateLayout, bank: Bank, bar: KalmanErrorBar, estimate: float) -> float:
    leader, amplitude = bank.filters[bank.leader], layout.plan.amplitude
    own = bar.margin**2 * leader.output_variance
    expected = OUTLIER**2 * (leader.HPHt + leader.R * layout.plan.smoothing)
    unexpected = max(bank.mean_innovation**2 - expected, 0.0) / leader.x[layout.link + GAIN] ** 2
    correction = (estimate - leader.output) ** 2 / 2
    variance = own + bar.bias_variance + bar.step_variance + unexpected + correction
    if not variance < (_WIDEST * amplitude) ** 2:
        return _WIDEST * amplitude
    return max(sqrt(variance), amplitude if bank.detector.state == SEARCHING else 0.0)


@cold_kernel
def note_new_leader(
    layout: StateLayout, bar: KalmanErrorBar, old: Hypothesis, new: Hypothesis
) -> None:
    square = wrapped(new.output - old.output, layout.plan.turn) ** 2
    if square > bar.step_variance:
        bar.step_variance = square


@cold_kernel
def end_tick(
    layout: StateLayout, bank: Bank, misfit: Misfit, bar: KalmanErrorBar, had_samples: bool
) -> None:
    plan, leader = layout.plan, bank.filters[bank.leader]
    if had_samples:
        error = min(sqrt(leader.output_variance) / plan.amplitude, _MOST_TYPICAL)
        share = 1 / (_TYPICAL_MEMORY * plan.window_ticks)
        bar.typical_error += share * (error - bar.typical_error)
        kept = exp(-1 / (_STEP_MEMORY * plan.window_ticks))
        bar.step_variance = flush(min(bar.step_variance, plan.reach**2) * kept)
    bar.margin = _margin(bank, bar)
    bar.bias_variance = (_SIGMA_PER_BIAS * misfit.bias * plan.amplitude) ** 2
    bar.bias_variance += _BIAS_PER_STATE_NOISE * leader.noise[STATE_NOISE] * plan.amplitude**2
    bar.link_weight = 1.0
    if is_evident(misfit) and not bank.fading:  # in a fade the trusted link is out of date
        bar.link_weight = _link_weight(layout, bank, misfit.bias)
    elif misfit.likely:  # the leader's link is reported, and the misfit may have moved it
        moved = min(distance_from_trusted(layout, bank), _OTHER_LINK * misfit.bias)
        bar.bias_variance += (_SIGMA_PER_BIAS * moved * plan.amplitude) ** 2


@cold_kernel
def _margin(bank: Bank, bar: KalmanErrorBar) -> float:
    leader, detector = bank.filters[bank.leader], bank.detector
    margin = _MARGIN_IF_APPROXIMATE if total_noise(leader) > 0 else _MARGIN
    if bank.screen.step**2 / 12 > leader.R:
        margin = _MARGIN_IF_COARSE
    margin += _MARGIN_PER_ERROR * bar.typical_error
    if detector.state != SEARCHING:
        margin *= 1 + _MARGIN_PER_UNLOCK_SCORE * detector.unlock_score
    return margin


@cold_kernel
def _link_weight(layout: StateLayout, bank: Bank, bias: float) -> float:
    opposite_signs = (
        bank.filters[bank.leader].x[layout.link + GAIN] * bank.trusted.x[layout.link + GAIN] < 0
    )
    if opposite_signs:  # a mixture could have a gain of zero
        return 1.0 if bias < SURE_POLARITY else 0.0
    biases = distance_from_trusted(layout, bank) / bias
    return min(max((biases - _SAME_LINK) / (_OTHER_LINK - _SAME_LINK), 0.0), 1.0)
