"""The Receiver class: samples in, estimates out. No sockets and no clock."""

from collections.abc import Mapping, Sequence
from math import isfinite, nan
from pathlib import Path
from typing import NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from chaoslink.arrays import Floats
from chaoslink.dynamics.reading.source import SystemLike, as_string
from chaoslink.dynamics.system import System
from chaoslink.errors import InputError, printable
from chaoslink.stream.protocol.telemetry import LockState, Status
from receiver.estimators.protocol import Estimator, EstimatorStatus, Finding, Savable, Setup
from receiver.estimators.protocol import Tracked as Tracked
from receiver.registry import estimator_class
from receiver.settings import ReceiverSettings

_PIECE = 8192  # samples that `feed` tracks at once, so that the columns it drops stay in the cache


class Receiver:
    """Rebuilds a chaotic signal from its samples, knowing only its own model.

    By default it follows F. Sorrentino, "Adaptive coupling for achieving stable synchronization of
    chaos": a copy of the system is driven by the signal through a coupling γ, which adapts so as to
    lessen the squared error. Each estimate is made before its sample is used.

    >>> rx = Receiver("rossler", dt=0.01)
    >>> estimates = rx.feed(samples)  # NaN marks a lost sample; call again with the next block
    >>> rx.locked, rx.gamma, rx.diagnosis

    Parameters
    ----------
    system : a catalogue name, the path of a system file or of a learned model, or "learn"; or what
        a system file holds, as TOML text or as a mapping.
    dt : stream time between samples. Default: the system's.
    role : receivers with one seed and different roles start from different points.
    law : what moves γ (default "saturated"), or "kalman" for a Kalman filter in its place.
    gamma0 : γ at the start. Default: 0.
    beta, nu, alpha : the law's constants, in model time. Default: scaled to the model.
    plain : the paper's equations and nothing more.
    parameters : overrides of the model, as {"c": 5.7}.
    identify : parameters to estimate online, as ["a", "c"].
    gain : the link's gain, if known. Default: track it.
    holdover : stream time for which a gap does not end the lock. Default: from the model.
    state0 : the start of the model's state. Default: a random point on the attractor.
    seed : of every random choice. Default: 0.
    start_from : with "learn", a saved model to start from.
    save_model : with "learn", where a node saves its model. From Python, call `rx.model.save`.
    """

    def __init__(
        self,
        system: SystemLike = "rossler",
        dt: float | None = None,
        *,
        role: str = "receiver",
        law: str | None = None,
        gamma0: float | None = None,
        beta: float | None = None,
        nu: float | None = None,
        alpha: float | None = None,
        plain: bool | None = None,
        parameters: Mapping[str, float] | str | None = None,
        identify: Sequence[str] | None = None,
        gain: float | None = None,
        holdover: float | None = None,
        state0: ArrayLike | None = None,
        seed: int | None = None,
        start_from: str | Path | None = None,
        save_model: str | Path | None = None,
        **mistyped: NoReturn,  # refused with the nearest name, as a flag would be
    ) -> None:
        keywords = {
            "system": as_string(system), "law": law, "gamma0": gamma0, "beta": beta, "nu": nu,
            "alpha": alpha, "plain": plain, "parameters": parameters, "identify": identify,
            "gain": gain, "holdover": holdover, "state0": state0, "seed": seed,
            "start_from": start_from, "save_model": save_model, **mistyped,
        }  # fmt: skip
        given = {
            name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            for name, value in keywords.items()
            if value is not None
        }
        self._start(Setup(ReceiverSettings.parse(given), dt, role))

    @classmethod
    def from_settings(
        cls, settings: ReceiverSettings, dt: float | None = None, role: str = "receiver"
    ) -> Self:
        receiver = cls.__new__(cls)
        receiver._start(Setup(settings, dt, role))
        return receiver

    def _start(self, setup: Setup) -> None:
        dt = setup.dt
        if dt is not None and not (isinstance(dt, int | float | np.number) and 0 < dt < np.inf):
            raise InputError(f"dt is {printable(dt)}; it must be a number above 0")
        self._setup, self.estimator = setup, _build(setup)
        self.settings, self.dt = setup.settings, self.estimator.dt
        self._status: EstimatorStatus | None = None

    def feed(self, samples: ArrayLike) -> Floats:
        """The estimate of each sample, on the sender's scale. NaN marks a lost sample."""
        block = _as_block(samples)
        self._status = None
        if len(block) <= _PIECE:
            return self.estimator.track(block).estimate
        estimates = np.empty(len(block))
        for start in range(0, len(block), _PIECE):
            piece = slice(start, start + _PIECE)
            estimates[piece] = self.estimator.track(block[piece]).estimate
        return estimates

    def track(self, samples: ArrayLike) -> Tracked:
        """As `feed`, with γ, the gain, the lock state and `sigma` beside each estimate."""
        self._status = None
        return self.estimator.track(_as_block(samples))

    def track_relayed(self, samples: Floats, declared: Floats) -> Tracked:
        """As `track`, given the `sigma` that a relay sent with each sample. The estimator then
        expects that much error in them, and does not blame the link or the model for it."""
        self._status = None
        block, declared = (np.array(values, np.float64) for values in (samples, declared))
        if block.ndim != 1 or declared.shape != block.shape:
            raise InputError("give one flat sequence of samples, and one sigma for each")
        return self.estimator.track_relayed(block, declared)

    def forecast(self, count: int) -> Tracked:
        """What `track` would give if the next samples were lost. The receiver stays as it is."""
        if not (isinstance(count, int | np.integer) and count >= 0):
            raise InputError(f"count is {printable(count)}; it must be a whole number of samples")
        return self.estimator.forecast(int(count))

    def copy(self) -> Self:
        """An independent receiver in the same state."""
        twin = type(self).__new__(type(self))
        vars(twin).update(vars(self), estimator=self.estimator.copy())
        return twin

    __copy__ = copy

    def set_law(self, name: str) -> None:
        """Go on from the present x₂ and γ under another law."""
        previous = self.estimator
        self._start(self._setup.with_law(name))
        self.estimator.take_over(previous)

    def resume(self, previous: "Receiver") -> None:
        """Keep what a receiver with the same settings learned before the stream broke off."""
        self.estimator.resume(previous.estimator)
        self._status = None

    def train_in_background(self, enabled: bool = True) -> None:
        """With "learn", never wait for a training. Results then depend on timing, as live."""
        self.estimator.train_in_background(enabled)

    @property
    def model(self) -> Savable | None:
        """The learned model in use, which has `save(path)`; or None."""
        return self.estimator.learned_model()

    def reset_gamma(self, value: float) -> None:
        self.estimator.adjust("gamma", ReceiverSettings.parse({"gamma0": value}).gamma0)
        self._status = None

    @property
    def _now(self) -> EstimatorStatus:
        if self._status is None:
            self._status = self.estimator.status()
        return self._status

    @property
    def system(self) -> System:
        return self._setup.system

    @property
    def gamma(self) -> float:
        """NaN for an estimator that has none."""
        return nan if self._now.gamma is None else self._now.gamma

    @property
    def gain(self) -> float:
        """The received signal over the sent one: 0.5 after 6 dB, and negative if inverted."""
        return self._now.gain

    @property
    def offset(self) -> float:
        """received = gain × sent + offset"""
        return self._now.offset

    @property
    def clock(self) -> float:
        """The signal runs 1 + clock times as fast as dt says."""
        return self._now.clock

    @property
    def sigma(self) -> float:
        """The standard deviation of the next estimate's error, in the signal's units."""
        return self._now.sigma

    @property
    def findings(self) -> tuple[Finding, ...]:
        """As `diagnosis`, each with a `kind` for programs to tell them by."""
        return self._now.findings

    @property
    def diagnosis(self) -> list[str]:
        """Short sentences, each a finding and its remedy. There are none on a healthy link."""
        return [finding.text for finding in self.findings]

    @property
    def state(self) -> LockState:
        return self._now.state

    @property
    def locked(self) -> bool:
        return self.state is LockState.LOCKED

    @property
    def lock_time(self) -> float | None:
        """Stream time from the first sample to the first lock."""
        return None if self._now.locked_at is None else self._now.locked_at * self.dt

    @property
    def residual(self) -> float:
        """Root mean square of received minus predicted over the last oscillation, divided by the
        received signal's standard deviation. It includes the link's noise; it is not the error."""
        return self._now.residual

    @property
    def parameters(self) -> dict[str, float]:
        """The model's parameters, the identified ones as they are now estimated."""
        return dict(self._now.parameters)

    @property
    def position(self) -> tuple[float, ...]:
        """x₂ at the next sample."""
        return self._now.position

    @property
    def xi(self) -> tuple[float, ...]:
        """ξ = dx₂/dγ at the next sample."""
        return self._now.xi

    @property
    def samples(self) -> int:
        return self._now.samples

    @property
    def lost(self) -> int:
        return self._now.lost

    @property
    def restarts(self) -> int:
        return self._now.restarts

    @property
    def holdover_samples(self) -> int:
        """After this many lost samples in a row the lock is given up."""
        return self.estimator.holdover_samples

    @property
    def stable(self) -> list[tuple[float, float]]:
        """The ranges of constant γ that synchronize the model over a clean link, roughly."""
        return list(self._now.stable)

    def status(self) -> Status:
        """All figures as one flat mapping. Those that are not known are left out."""
        now = self._now
        figures = {
            "gamma": now.gamma, "residual": now.residual, "lock_time": self.lock_time,
            "sigma": now.sigma,
        }  # fmt: skip
        return {
            **{name: v for name, v in figures.items() if v is not None and isfinite(v)},
            "gain": now.gain,
            "offset": now.offset,
            "clock": now.clock,
            "locked": self.locked,
            "state": now.state.name.lower(),
            "restarts": now.restarts,
            "samples": now.samples,
            "lost": now.lost,
            "diagnosis": " | ".join(self.diagnosis),
            "findings": ",".join(finding.kind for finding in now.findings),
            **now.details,
        }


def _as_block(samples: ArrayLike) -> Floats:
    try:
        block = np.ascontiguousarray(samples, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError("the samples are not numbers; mark a lost one with NaN") from None
    if block.ndim != 1:
        raise InputError(f"the samples have the shape {block.shape}; give one flat sequence")
    usable = block.flags.writeable and block.flags.aligned  # as kernels were compiled for
    return block if usable else block.copy()


def _class_of(setup: Setup) -> type[Estimator]:
    return estimator_class(setup.settings.system, setup.settings.law)


def _build(setup: Setup) -> Estimator:
    return _class_of(setup)(setup)


def prepare(settings: ReceiverSettings) -> None:
    """Check the settings and compile the kernels, before the stream's dt is known."""
    setup = Setup(settings)
    with _class_of(setup).preparing(setup):
        _build(setup).prepare()
