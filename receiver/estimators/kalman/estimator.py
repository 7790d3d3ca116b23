"""The bank of Kalman filters as an Estimator, and as a model of the link for another one."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from chaoslink.arrays import Floats, Vector
from chaoslink.dynamics.jit.ahead import compiling_ahead
from chaoslink.dynamics.jit.compilation import address, bind, compile_system, precompile, shape_of
from chaoslink.dynamics.jit.records import allocate, duplicate
from receiver.channel import levels, screen, wording
from receiver.estimators.kalman import (
    diagnosis,
    error_bar,
    fresh_starts,
    loop,
    misfit,
    scheduling,
    trials,
)
from receiver.estimators.kalman import filter as ekf
from receiver.estimators.kalman.bank import list_running
from receiver.estimators.kalman.hypothesis import IDLE, LEADER, STATE_NOISE, Hypothesis, total_noise
from receiver.estimators.kalman.layout import GAIN, OFFSET, StateLayout, fill_layout
from receiver.estimators.protocol import (
    NONE_DECLARED,
    Estimator,
    EstimatorStatus,
    Finding,
    Setup,
    Tracked,
)
from receiver.estimators.with_equations import EstimatorWithEquations
from receiver.model import replica
from receiver.model.advice import warn_of_model
from receiver.model.plan import fill_plan
from receiver.supervision import lock
from receiver.supervision.lock import LockDetector

_STUCK_PERIODS = 3  # and longer for a model with flat spells
# How well a locked estimator is taken to know the state: as a variance, in the state's own.
_HANDED_OVER = 1e-4


class LinkTrack(NamedTuple):
    """What the link was believed to do at each sample, just before that sample was used."""

    gain: Floats
    offset: Floats
    clock: Floats
    usable: NDArray[np.bool_]  # not lost, clipped, stuck, a spike or in a run of zeros
    cleaned: Floats  # the sample, less the correlated noise and the rounding that were foreseen


class KalmanEstimator(EstimatorWithEquations):
    """Estimates the sender's state together with the link's gain, offset, clock and noise."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._layouts, self._states = allocate(StateLayout), allocate(loop.KalmanState)
        layout, state = self._layouts[0], self._states[0]
        stability = fill_plan(layout.plan, self.system, self.settings, self.dt)
        warn_of_model(self.system, stability, self.dt, uses_coupling=False)
        fill_layout(layout, self.system, self.settings.gain)
        self.mean_output = float(layout.mean_output)
        self.holdover_samples = int(layout.plan.holdover_limit)
        lock.start(state.bank.detector)
        screen.start(
            state.bank.screen, round(_STUCK_PERIODS * layout.period * layout.plan.memory_factor)
        )
        levels.start(state.bank.levels)
        misfit.start(state.misfit)
        error_bar.start(state.bar)
        trials.forget(state.trials)
        state.explained_windows = 1
        self._begin(self._first_state(), self.system.p, (layout.usual_gain, 0.0, 0.0), 1.0)

    @classmethod
    def preparing(cls, setup: Setup) -> AbstractContextManager[None]:
        return compiling_ahead(loop.track, compile_loop)

    def _compile(self) -> Callable[..., None]:
        modules = compile_system(self.system.equations), shape_of(self._layouts[0].identified + 1)
        advance = address(ekf.advance, (StateLayout, Hypothesis, ekf.Workspace), *modules)
        run_probe = address(ekf.run_probe, (StateLayout, Hypothesis, LockDetector), *modules)
        return partial(bind(loop.track), advance, run_probe)

    def _begin(self, x: Vector, p: Vector, link: fresh_starts.Guess, variance: float) -> None:
        """With one hypothesis. `variance` is that of x, as a share of the attractor's."""
        layout, bank = self._layouts[0], self._states[0].bank
        trusted, leader, n = bank.trusted.x, bank.filters[bank.leader], len(x)
        trusted[layout.link + GAIN], trusted[layout.link + OFFSET], trusted[layout.clock] = link
        for j in range(layout.identified):
            trusted[layout.first_parameter + j] = p[layout.plan.slots[j + 1]]
        for rival in bank.filters:
            rival.role = IDLE
        plain = link == (layout.usual_gain, 0.0, 0.0)
        way = fresh_starts.PLAIN if plain else fresh_starts.TRUSTED
        fresh_starts.place(layout, bank, leader, way, link)
        leader.x[:n] = x
        leader.P[:n, :n] *= variance
        leader.noise[STATE_NOISE] *= variance**0.5
        leader.role, leader.altered = LEADER, True
        list_running(bank)
        scheduling.raise_alarm(layout, self._states[0].schedule)
        self.track(np.empty(0))

    def _track(self, samples: Floats, declared: Floats) -> Tracked:
        return self.track_link(samples, declared)[0]

    def track_link(
        self, samples: Floats, declared: Floats = NONE_DECLARED
    ) -> tuple[Tracked, LinkTrack]:
        """As `track`, with what another estimator needs in order to undo the link.

        `declared` is empty, or as in `track_relayed`.
        """
        n = len(samples)
        values, states, usable = outputs = _room_for(n)
        self._loop(self._layouts, self._states, samples, declared, outputs)
        self._next: list[float] = values[: loop.CLEANED, n].tolist()
        estimate, sigma, gamma, gain, offset, clock, cleaned = values[:, :n]
        tracked = Tracked.of(estimate, states, sigma, gamma=gamma, gain=gain, offset=offset)
        return tracked, LinkTrack(gain, offset, clock, usable.view(np.bool_), cleaned)

    def copy(self) -> Self:
        twin = type(self).__new__(type(self))
        vars(twin).update(vars(self), _states=duplicate(self._states))
        return twin

    def take_over(self, previous: Estimator) -> None:
        super().take_over(previous)
        if isinstance(previous, EstimatorWithEquations):
            bank, was = self._states[0].bank, previous.status()
            locked = was.state != lock.SEARCHING
            bank.detector, bank.restarts = previous.lock_detector(), was.restarts
            bank.trusted.confirmed = locked
            p, link = tuple(was.parameters.values()), (was.gain, was.offset, was.clock)
            self._begin(was.position, p, link, _HANDED_OVER if locked else 1.0)

    def adjust(self, name: str, value: float) -> None:
        """A filter has no γ of its own, so resetting γ makes it start its covariance over."""
        if name != "gamma":
            super().adjust(name, value)
        now = self.status()
        link = now.gain, now.offset, now.clock
        self._begin(now.position, tuple(now.parameters.values()), link, 1.0)

    @property
    def is_exact(self) -> bool:
        """Whether the leader needs no process noise."""
        bank = self._states[0].bank
        return total_noise(bank.filters[bank.leader]) == 0

    @property
    def is_unbiased(self) -> bool:
        """Whether nothing suggests that a distortion is being taken for the signal."""
        return bool(self._states[0].misfit.bias < diagnosis.BIAS)

    def lock_detector(self) -> LockDetector:
        return self._states[0].bank.detector

    def status(self) -> EstimatorStatus:
        status, plan = self.link_status(), self._layouts[0].plan
        return replace(status, findings=self._consistent_with_lock(plan, status.findings))

    def link_status(self) -> EstimatorStatus:
        """With every finding that has evidence, even a reason for having no lock."""
        layout, state, model = self._layouts[0], self._states[0], allocate(replica.Replica)[0]
        _, sigma, gamma, gain, offset, clock = self._next
        x = state.bank.filters[state.bank.leader].x
        replica.start(model, tuple(x[: layout.clock]), self.system.p, gain)
        model.p[layout.plan.slots[1 : 1 + layout.identified]] = x[
            layout.first_parameter : layout.on_trial
        ]
        common = self._describe(model, gamma, state.bank.restarts)
        found = wording.findings(state.symptoms.diagnosis, list(self.system.parameters))
        findings = tuple(map(Finding._make, found))
        return replace(common, sigma=sigma, offset=offset, clock=clock, findings=findings)


def _room_for(samples: int) -> loop.KalmanOutputs:
    states, usable = np.empty((2, samples), np.uint8)
    return loop.KalmanOutputs(np.empty((loop.ROWS, samples + 1)), states, usable)


def compile_loop() -> None:
    """It is half of all that a first run compiles, and needs no system."""
    addresses, records = (0, 0), (allocate(StateLayout), allocate(loop.KalmanState))
    precompile(loop.track, *addresses, *records, np.empty(0), NONE_DECLARED, _room_for(0))
