"""The paper's adaptive receiver as an Estimator: the observer, and the link's model before it."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.dynamics.coupling.design import coupled
from chaoslink.dynamics.jit.compilation import address, bind, compile_system, shape_of
from chaoslink.dynamics.jit.records import allocate, duplicate
from chaoslink.errors import ModelWarning
from chaoslink.stream.protocol.telemetry import LockState
from receiver.channel import wording
from receiver.estimators.adaptive import error_bar, fault_detection, jumps, loop, observer, stall
from receiver.estimators.adaptive.link_model import LinkEstimate, LinkModel
from receiver.estimators.adaptive.loop import ObserverOutputs
from receiver.estimators.adaptive.plan import AdaptivePlan, make_plan
from receiver.estimators.adaptive.review import RESET, AdaptiveState, review
from receiver.estimators.kalman import trials
from receiver.estimators.kalman.estimator import KalmanEstimator
from receiver.estimators.protocol import (
    Estimator,
    EstimatorStatus,
    Finding,
    Setup,
    Tracked,
)
from receiver.estimators.with_equations import EstimatorWithEquations
from receiver.laws import load_law
from receiver.model import replica
from receiver.supervision import gamma_bounds, guard, lock
from receiver.supervision.lock import LockDetector

_NOT_CLEANED = np.empty(0)
_WINDOWS_TO_FOLLOW = 4  # for the observer to lock by itself, once its input is clean
_NEW_GAIN = 0.05  # a relative change that would have kept the observer from a lock


class AdaptiveEstimator(EstimatorWithEquations):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._setup = setup
        self._coupled = coupled(self.system)
        self._plans = make_plan(self.system, self.settings, self.dt)
        self.holdover_samples = int(self._plans[0].holdover_limit)
        self._states = allocate(AdaptiveState)
        plan, state = self._plans[0], self._states[0]
        replica.start(state.model, self._first_state(), self._coupled.p, self.settings.gain or 1.0)
        observer.set_gamma(state.observer, self.settings.gamma0)
        gamma_bounds.remove(state.observer.bounds)
        lock.start(state.detector)
        guard.start(plan, state.guard, state.model)
        error_bar.restart(plan, state.bar)
        jumps.start(state.jumps)
        self._link_model: LinkModel | None = None  # while it runs
        self._modelled_sigma: float | None = None  # the latest, if the link's model gave it
        self._failure: tuple[Finding, ...] | None = None  # why that last gave up, if it did
        self._reset()

    def _compile(self) -> Callable[..., tuple[int, bool]]:
        track = bind(
            loop.track, compile_system(self._coupled.equations), load_law(self.settings.law)
        )
        shape = shape_of(len(self.system.states))
        return partial(track, address(review, (AdaptivePlan, AdaptiveState), shape))

    @cached_property
    def _unused_kalman(self) -> KalmanEstimator:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)  # this estimator has given the same ones
            return KalmanEstimator(self._setup)

    @classmethod
    def preparing(cls, setup: Setup) -> AbstractContextManager[None]:
        return nullcontext() if setup.settings.plain else KalmanEstimator.preparing(setup)

    def prepare(self) -> None:
        """The link's model may start at any sample, and compiling it then would stall a stream."""
        if not self.settings.plain:
            self._unused_kalman.prepare()

    def _reset(self) -> None:
        self._states[0].occasion = RESET
        self.track(np.empty(0))

    def _track(self, samples: Floats, declared: Floats) -> Tracked:
        n, done = len(samples), 0
        estimate, gamma, gain, sigma = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
        out = ObserverOutputs(estimate, gamma, gain, np.empty(n, np.uint8), sigma, np.zeros(n))
        while True:
            if self._link_model is None:
                done = self._track_alone(samples, declared, done, out)
            else:
                done = self._track_cleaned(self._link_model, samples, declared, done, out)
            if done == n:
                return Tracked(estimate, gamma, gain, out.state, sigma=sigma, offset=out.offset)

    def _track_alone(
        self, samples: Floats, declared: Floats, start: int, out: ObserverOutputs
    ) -> int:
        span = start, len(samples)
        stop, alarm = self._loop(
            self._plans, self._states, samples, declared, _NOT_CLEANED, span, out
        )
        if alarm:
            self._start_link_model()
        return int(stop)

    def _track_cleaned(
        self,
        link_model: LinkModel,
        samples: Floats,
        declared: Floats,
        start: int,
        out: ObserverOutputs,
    ) -> int:
        stop = min(len(samples), start + link_model.until_review)
        part = slice(start, stop)
        view, cleaned = link_model.follow(
            samples[part], declared[part], out.gain[part], out.offset[part]
        )
        self._loop(self._plans, self._states, samples, declared, cleaned, (start, stop), out)
        if (link_model.believed or link_model.biased) and stop > start:
            # The model's estimate is the better one, so the distance from it is most of the error.
            sigma = np.hypot(view.sigma, out.estimate[part] - view.estimate)
            trusted = link_model.believed & (view.state != LockState.SEARCHING)
            out.sigma[part] = np.where(trusted, sigma, np.maximum(out.sigma[part], sigma))
            self._modelled_sigma = float(out.sigma[stop - 1])
        if not link_model.until_review:
            self._review_link(link_model)
        return stop

    def _start_link_model(self) -> None:
        state, kalman = self._states[0], self._unused_kalman.copy()
        kalman.take_over(self)
        error_bar.note_verdict(state.bar, healthy=False)
        link = LinkEstimate(*map(float, (state.model.gain, state.model.offset, state.model.clock)))
        usual_gain, spikes = self.settings.gain or 1.0, jumps.are_frequent(state.jumps)
        self._link_model = LinkModel(kalman, self._plans[0], link, usual_gain, spikes)
        state.link_is_modelled = True

    def _review_link(self, link_model: LinkModel) -> None:
        state = self._states[0]
        found = link_model.review(observer_locked=state.detector.state != lock.SEARCHING)
        replica.set_link(state.model, *link_model.link)
        if not link_model.believed:
            self._modelled_sigma = None
        elif self._needs_restart(link_model, found):
            self._restart_at(found)
        if link_model.is_satisfied:
            self._stop_link_model(link_model.steady_link(), None)
        elif link_model.has_failed:
            self._stop_link_model(link_model.confirmed_link, found.findings)

    def _needs_restart(self, link_model: LinkModel, found: EstimatorStatus) -> bool:
        """Whether a fault has kept the observer from a lock, which the model now has. On a healthy
        link the observer is left to find its own, as in the paper."""
        state = self._states[0]
        lost = state.detector.state == lock.SEARCHING and not state.detector.streak
        new_gain = abs(link_model.link.gain / link_model.first_link.gain - 1) > _NEW_GAIN
        faulty = found.findings or new_gain
        return bool(lost and faulty and state.guard.windows >= _WINDOWS_TO_FOLLOW)

    def _restart_at(self, found: EstimatorStatus) -> None:
        plan, state = self._plans[0], self._states[0]
        replica.start(state.model, found.position, tuple(found.parameters.values()), found.gain)
        guard.resume(plan, state.guard, state.model, state.guard.restarts + 1, False)
        observer.restart(plan, state.observer, state.guard)
        lock.restart(state.detector)
        lock.forget_level(state.detector)
        state.occasion = RESET

    def _stop_link_model(self, link: LinkEstimate, failure: tuple[Finding, ...] | None) -> None:
        state = self._states[0]
        replica.set_link(state.model, *link)
        jumps.forget(state.jumps)
        fault_detection.clear(state.faults, healthy=failure is None)
        error_bar.note_verdict(state.bar, healthy=failure is None)
        self._link_model, self._modelled_sigma, state.link_is_modelled = None, None, False
        self._failure = failure

    def copy(self) -> Self:
        twin = type(self).__new__(type(self))
        link_model = self._link_model and self._link_model.copy()
        vars(twin).update(vars(self), _states=duplicate(self._states), _link_model=link_model)
        return twin

    def take_over(self, previous: Estimator) -> None:
        super().take_over(previous)
        if isinstance(previous, AdaptiveEstimator):
            self._states, self._failure = duplicate(previous._states), previous._failure
            self._link_model = previous._link_model and previous._link_model.copy()
        elif isinstance(previous, EstimatorWithEquations):
            plan, state, was = self._plans[0], self._states[0], previous.status()
            replica.start(state.model, was.position, tuple(was.parameters.values()), was.gain)
            replica.set_link(state.model, was.gain, was.offset, was.clock)
            # A filter's equivalent γ need not be one that synchronizes through H.
            gamma = was.gamma or 0.0
            stable = any(low < gamma < high for low, high in self._stable)
            observer.set_gamma(state.observer, gamma if stable else plan.restart_gammas[0])
            state.detector = previous.lock_detector()
            guard.resume(plan, state.guard, state.model, was.restarts, was.state != lock.SEARCHING)
        self._reset()

    def adjust(self, name: str, value: float) -> None:
        if name != "gamma":
            super().adjust(name, value)
        observer.set_gamma(self._states[0].observer, value)
        self._reset()

    def lock_detector(self) -> LockDetector:
        return self._states[0].detector

    def status(self) -> EstimatorStatus:
        state = self._states[0]
        status = self._describe(state.model, state.observer.gamma, state.guard.restarts)
        return replace(
            status,
            xi=tuple(state.observer.xi[: len(status.position)].tolist()),
            sigma=self._modelled_sigma or float(state.bar.sigma),
            offset=float(state.model.offset),
            clock=float(state.model.clock),
            findings=self._findings(),
        )

    def _findings(self) -> tuple[Finding, ...]:
        if self.lock_detector().gap > self.holdover_samples and self._link_model is None:
            return (_finding("no samples"),)
        plan, state, model = self._plans[0], self._states[0], self._link_model
        failed = self._failure is not None and state.faults.examined
        found = self._consistent_with_lock(plan, model.status().findings if model else ())
        if failed and not found:
            found = self._consistent_with_lock(plan, self._failure or ())
        size = trials.NONE if state.stall.cause == stall.MISFIT else state.stall.share
        own = _finding(stall.KINDS[state.stall.cause], size)
        if state.stall.explained:  # the link's model does not tell loss from noise
            return tuple(own if finding.kind == "noise" else finding for finding in found) or (own,)
        return found or ((own,) if failed and stall.has_stalled(plan, state.stall) else ())


def _finding(kind: str, size: float = 0.0) -> Finding:
    return Finding(kind, wording.sentence(kind, size, 0.0))
