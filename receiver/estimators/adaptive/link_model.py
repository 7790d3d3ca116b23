"""The Kalman estimator as a model of the link, which cleans the input of the paper's observer.

An alarm starts it, and it is reviewed once a window. It runs for as long as it finds a fault. It
stops once it has found none for a while, or once it has searched in vain.
"""

from copy import copy
from typing import NamedTuple, Self

import numpy as np

from chaoslink.arrays import Flags, Floats
from chaoslink.stream.protocol.telemetry import LockState
from receiver.estimators.kalman.estimator import KalmanEstimator
from receiver.estimators.protocol import EstimatorStatus, Tracked
from receiver.model.plan import Plan

_FEWEST_BETWEEN_REVIEWS = 64  # samples, since a review takes as long as so many do
_WINDOWS_TO_BELIEVE = 3  # good ones at one gain, since its first lock is only the observer's
_WINDOWS_TO_CONFIRM = 12  # likewise: longer than a near-linear stretch, which fits any gain
_WINDOWS_TO_STOP = 20  # of lock with no finding; a finding needs about half as many to show
_WINDOWS_AFTER_SPIKES = 200  # likewise if spikes started it, since rare ones are slow to add up
_PATIENCES = 3  # of the plan's, that a search may take
_TO_EXPLAIN = 4  # times as long, to say why it fails: the parameters are tried a few at a time
_SIGNIFICANT = 3.0  # times sigma: a correction that changes the signal by less may be chance
_SIGMA_KEPT = 0.7  # by each review, since sigma swings with the orbit
_WINDOWS_TO_HOLD = 8  # for which a correction stays in force once it was needed
_ALIKE = 1.5  # a factor on the gain: more than a window of a quick fade, or than a misfit, explains
_CORRECTED = frozenset({"inverted", "units", "offset", "clock", "fading"})  # kinds of findings
_FILTERED = frozenset({"correlated noise", "quantization"})


class LinkEstimate(NamedTuple):
    """received = gain × sent + offset, and the signal runs 1 + clock times as fast as dt says."""

    gain: float
    offset: float = 0.0
    clock: float = 0.0


def _alike(gain: Floats | float, other: float) -> Flags | bool:
    return (gain / other > 1 / _ALIKE) & (gain / other < _ALIKE)


class LinkModel:
    def __init__(
        self,
        kalman: KalmanEstimator,
        plan: Plan,
        link: LinkEstimate,
        usual_gain: float,
        spikes: bool,
    ) -> None:
        """`link` is used until the model is believed. `spikes`: they raised the alarm."""
        self.link = self.first_link = link
        self.confirmed_link = link  # the last that held for long; it stays if the model fails
        self.believed = False  # it has held a lock of its own at a steady gain
        self.biased = False  # it takes the sender's equations to be wrong
        self._filtering = False
        self._correcting = 0  # windows left
        self._kalman, self._usual = kalman, LinkEstimate(usual_gain)
        window = int(plan.tick * plan.window_ticks)
        self._windows = -(-_FEWEST_BETWEEN_REVIEWS // window)  # from one review to the next
        self._between_reviews = self.until_review = self._windows * window
        self._amplitude, self._level = float(plan.amplitude), float(plan.level)
        self._patience = _PATIENCES * int(plan.patience_windows)
        self._shortest_run = _WINDOWS_AFTER_SPIKES if spikes else 0
        # Windows in a row: locked at one gain; with no lock; with no finding; believed and healthy
        self._steady = self._searching = self._without_finding = self._healthy = 0
        self._sigma, self._last_gain = 0.0, link.gain  # the model's, of late

    def copy(self) -> Self:
        twin = copy(self)
        twin._kalman = self._kalman.copy()
        return twin

    def status(self) -> EstimatorStatus:
        return self._kalman.link_status()

    def follow(
        self, samples: Floats, declared: Floats, gains: Floats, offsets: Floats
    ) -> tuple[Tracked, Floats]:
        """Fill in the link at each sample. Returns the model's view, and the samples as
        the observer is to have them: NaN for those that are no readings."""
        tracked, link = self._kalman.track_link(samples, declared)
        self.until_review -= len(samples)
        gains[:], offsets[:] = self.link.gain, self.link.offset
        if self._correcting:
            holding = (tracked.state != LockState.SEARCHING) & _alike(link.gain, self.link.gain)
            np.copyto(gains, link.gain, where=holding)
            np.copyto(offsets, link.offset, where=holding)
        if self._filtering:
            samples = np.where(tracked.state != LockState.SEARCHING, link.cleaned, samples)
        return tracked, np.where(link.usable, samples, np.nan)

    def review(self, observer_locked: bool) -> EstimatorStatus:
        now, detector = self._kalman.link_status(), self._kalman.lock_detector()
        self.until_review = self._between_reviews
        if detector.gap >= self._between_reviews:
            return now  # an outage says nothing about the link
        searching = now.state is LockState.SEARCHING
        steady = not searching and bool(_alike(now.gain, self._last_gain))
        self._steady = self._steady + self._windows if steady else 0
        self._searching = self._searching + self._windows if searching else 0
        self._without_finding = 0 if now.findings else self._without_finding + self._windows
        self._last_gain, self._sigma = now.gain, max(now.sigma, _SIGMA_KEPT * self._sigma * steady)
        own_lock = min(self._steady, detector.streak) >= _WINDOWS_TO_BELIEVE
        self.believed = steady and (self.believed or own_lock)
        self.biased = not self._kalman.is_unbiased
        self._filtering = self.believed and any(f.kind in _FILTERED for f in now.findings)
        healthy = self.believed and not (now.findings or self.biased)
        self._healthy = self._healthy + self._windows if healthy else 0
        if self.believed:
            self._choose_link(now, observer_locked)
        return now

    @property
    def has_failed(self) -> bool:
        if self._without_finding:
            return self._without_finding > _TO_EXPLAIN * self._patience and not self.believed
        return self._searching > self._patience

    @property
    def is_satisfied(self) -> bool:
        """Whether it may stop, as the link has long been healthy. Any process noise would be the
        sign of a fault that is too small or too slow for a finding."""
        long_enough = self._without_finding >= self._shortest_run
        return self._healthy >= _WINDOWS_TO_STOP and long_enough and self._kalman.is_exact

    def steady_link(self) -> LinkEstimate:
        """What is left to correct, once it is satisfied."""
        return self._significant_part(self.link)

    def _choose_link(self, now: EstimatorStatus, observer_locked: bool) -> None:
        """Correct the link only where that is needed, since an estimate adds its own noise.

        While sigma is wide nothing is significant, so an evident fault is corrected all the same.
        If the observer has a lock to lose, the model's own must first be confirmed.
        """
        found = LinkEstimate(now.gain, now.offset, now.clock)
        named = any(finding.kind in _CORRECTED for finding in now.findings)
        evident = named or not _alike(found.gain, self._usual.gain)
        confirmed = self._steady >= _WINDOWS_TO_CONFIRM
        safe = confirmed or not observer_locked
        if (evident and safe) or self._significant_part(found) != self._usual:
            self.link, self._correcting = found, _WINDOWS_TO_HOLD
        elif self._correcting > self._windows:  # a fade passes through the usual gain
            self.link, self._correcting = found, self._correcting - self._windows
        elif not evident:
            self.link, self._correcting = self._usual, 0
        if confirmed:
            self.confirmed_link = self.link

    def _significant_part(self, link: LinkEstimate) -> LinkEstimate:
        gain, offset, clock = link
        least = _SIGNIFICANT * self._sigma / self._amplitude
        if abs(offset / gain) < least * self._level:  # the gain alone then fits best like this
            gain, offset = gain + offset * self._kalman.mean_output / self._level**2, 0.0
        return LinkEstimate(
            gain if offset or abs(gain / self._usual.gain - 1) > least else self._usual.gain,
            offset,
            clock if abs(clock) > least else 0.0,
        )
