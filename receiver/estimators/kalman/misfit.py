"""Detects a model that does not fit the signal, and bounds the bias that this causes.

A filter with enough process noise follows any signal closely, and lets gain, offset and phase take
up what its model lacks. So small innovations prove nothing, and two other signs are watched:

- The *distortion test*. The innovations of true noise do not depend on where the orbit is, and
  those of a wrong model do. A χ² test looks at their mean in each part of an oscillation.
- The *score*, a counter with hysteresis. It rises in each window in which the model alone failed
  to predict the signal, and falls slowly in any other. The failures of a young search make a misfit
  no more than possible, or a slow first lock would pass for a wrong model.

    a misfit is   when                                  and then
    possible      the score has reached 3               the leader's process noise gives a bias
    likely        the score has reached 6               sigma also covers a wrong gain and offset
    evident       the test fails, or it is long likely  the trusted link is used; it is reported

A failed test gives a bias whatever the score. Correlated noise that has passed the test for long is
taken to be real, and gives none.
"""

from math import exp, log
from typing import Annotated

from chaoslink.arrays import Floats
from chaoslink.dynamics.jit.compilation import cold_kernel, kernel
from chaoslink.dynamics.jit.records import Record
from chaoslink.dynamics.jit.vectors import flush
from receiver.estimators.kalman.bank import Bank, is_acquiring
from receiver.estimators.kalman.hypothesis import CORRELATED_NOISE, GAIN_NOISE, total_noise
from receiver.estimators.kalman.layout import StateLayout
from receiver.estimators.kalman.measurement import OUTLIER
from receiver.supervision.lock import SEARCHING

# The distortion test
_BANDS, _BAND_WIDTH = 8, 0.5  # of h, in amplitudes; each band has a rising and a falling part
_PARTS = 2 * _BANDS
_TEST_MEMORY = 30  # windows
_FAIL_ABOVE, _PASS_BELOW = 3.5 * _PARTS, 2.25 * _PARTS  # χ² has a degree of freedom for each part
# The score. A single disturbance adds one or two.
_POSSIBLE_AT, _LIKELY_AT, _CLEAR_BELOW, _HIGHEST_SCORE = 3.0, 6.0, 1.0, 9.0
_SCORE_FALL = 0.2  # in a window
_LASTING_WINDOWS = 25  # for which a misfit must be likely to count as evident, if the test passes
# So many good windows in a row with next to no process noise clear the score and the test at once.
# A wrong model also fits a near-linear stretch of the orbit, but none is that long.
_CLEAR_AFTER, _NEXT_TO_NO_NOISE = 8, 1e-8
# The share of `held_noise` that is left after a window, and the same while a misfit is likely. The
# leader's own process noise may drop on a quiet stretch and come back.
_HELD, _HELD_IF_LIKELY = 0.3, 0.8
_REAL_NOISE_MEMORY = 12  # windows
_REAL_NOISE_MARGIN = 30.0  # the leader's process noise wavers by about this factor
_INTEGRATION_NOISE = 1e-9  # process noise that may be no more than the error of the integration
# The filter's corrections are about the root of its process noise. A flaw that mostly shifts the
# signal in time, such as an echo, needs corrections of only about the square of the error that it
# causes. So the bias goes with the fourth root of the process noise. The factor is empirical.
_BIAS_PER_FOURTH_ROOT = 3.0


class DistortionTest(Record):
    part: int  # of the oscillation, in which the leader now is
    last_output: float
    z: Annotated[Floats, _PARTS]  # the sums of the leader's z over the present window
    total: Annotated[Floats, _PARTS]  # exponentially weighted sums of those, and of their squares
    squares: Annotated[Floats, _PARTS]
    statistic: float
    failed: bool


class Misfit(Record):
    test: DistortionTest
    score: float
    possible: bool
    likely: bool
    likely_windows: int  # since it became likely, and in which the leader needed process noise
    exact_windows: int  # good ones in a row in which it needed next to none
    held_noise: float  # the peak of the leader's process noise under a sign of misfit, decaying
    log_real_noise: float  # the logarithm of the process noise that is taken to be real
    bias: float  # a bound, in amplitudes


def start(misfit: Misfit) -> None:
    misfit.log_real_noise = log(_INTEGRATION_NOISE)


@cold_kernel
def is_evident(misfit: Misfit) -> bool:
    return misfit.bias > 0 and (misfit.test.failed or misfit.likely_windows > _LASTING_WINDOWS)


@kernel
def note(misfit: Misfit, z: float) -> None:
    misfit.test.z[misfit.test.part] += min(max(z, -OUTLIER), OUTLIER)


@cold_kernel
def end_tick(layout: StateLayout, bank: Bank, misfit: Misfit, had_samples: bool) -> None:
    plan, leader, test = layout.plan, bank.filters[bank.leader], misfit.test
    band = (leader.output - layout.mean_output) / (_BAND_WIDTH * plan.amplitude) + _BANDS / 2
    test.part = 2 * int(min(max(band, 0.0), _BANDS - 1.0)) + (leader.output > test.last_output)
    test.last_output = leader.output
    if had_samples:
        # The gain's noise is left out, since a fade cannot take up a flaw of the model.
        noise = total_noise(leader, GAIN_NOISE) if misfit.possible or test.failed else 0.0
        held = (_HELD_IF_LIKELY if misfit.likely else _HELD) ** (1 / plan.window_ticks)
        misfit.held_noise = max(flush(misfit.held_noise * held), noise)
    unexplained = max(misfit.held_noise - _REAL_NOISE_MARGIN * exp(misfit.log_real_noise), 0.0)
    misfit.bias = min(_BIAS_PER_FOURTH_ROOT * unexplained**0.25, 1.0)


@cold_kernel
def end_window(bank: Bank, misfit: Misfit) -> None:
    _run_test(misfit.test)
    _clear_if_exact(bank, misfit)
    _update_score(bank, misfit)
    _update_real_noise(bank, misfit)


@cold_kernel
def _run_test(test: DistortionTest) -> None:
    kept, test.statistic = 1 - 1 / _TEST_MEMORY, 0.0
    for k in range(_PARTS):
        test.total[k] = flush(kept * test.total[k] + test.z[k])
        test.squares[k] = flush(kept**2 * test.squares[k] + test.z[k] ** 2)
        test.z[k] = 0.0
        if test.squares[k] > 0:
            test.statistic += test.total[k] ** 2 / test.squares[k]
    test.failed = test.statistic > (_PASS_BELOW if test.failed else _FAIL_ABOVE)


@cold_kernel
def _clear_if_exact(bank: Bank, misfit: Misfit) -> None:
    """Or the score that a long search or a past fault has left would keep sigma wide."""
    no_noise = total_noise(bank.filters[bank.leader], GAIN_NOISE) < _NEXT_TO_NO_NOISE
    exact = no_noise and bank.detector.streak > 0 and not bank.leader_failed
    misfit.exact_windows = misfit.exact_windows + 1 if exact else 0
    if misfit.exact_windows == _CLEAR_AFTER and misfit.possible:
        misfit.score = misfit.held_noise = 0.0
        for k in range(_PARTS):
            misfit.test.total[k] = misfit.test.squares[k] = 0.0


@cold_kernel
def _update_score(bank: Bank, misfit: Misfit) -> None:
    change = 1.0 if bank.leader_failed or bank.exact_failed else -_SCORE_FALL
    least = _POSSIBLE_AT if bank.detector.state == SEARCHING else 0.0
    most = max(misfit.score, _POSSIBLE_AT) if is_acquiring(bank) else _HIGHEST_SCORE
    misfit.score = min(max(misfit.score + change, least), most)
    misfit.possible = misfit.score >= (_CLEAR_BELOW if misfit.possible else _POSSIBLE_AT)
    misfit.likely = misfit.possible and (misfit.likely or misfit.score >= _LIKELY_AT)
    if not misfit.likely:
        misfit.likely_windows = 0
    elif misfit.exact_windows == 0:
        misfit.likely_windows += 1


@cold_kernel
def _update_real_noise(bank: Bank, misfit: Misfit) -> None:
    """It nears the leader's correlated noise while all is well, and goes back when it is not."""
    none = log(_INTEGRATION_NOISE)
    if misfit.test.failed:
        misfit.log_real_noise = none
    elif bank.leader_failed or bank.exact_failed:
        misfit.log_real_noise += (none - misfit.log_real_noise) / (2 * _REAL_NOISE_MEMORY)
    elif misfit.test.statistic < _PASS_BELOW:
        correlated = max(bank.filters[bank.leader].noise[CORRELATED_NOISE], _INTEGRATION_NOISE)
        misfit.log_real_noise += (log(correlated) - misfit.log_real_noise) / _REAL_NOISE_MEMORY
