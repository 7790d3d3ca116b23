"""The Receiver class: samples in, estimates out. No sockets and no clock."""

from copy import copy
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from chaoslink.arrays import Codes, Floats
from chaoslink.dynamics.attractor import default_dt
from chaoslink.dynamics.compilation import address, bind, compile_system, shape_of
from chaoslink.dynamics.system import load_system
from chaoslink.errors import InputError, printable
from chaoslink.seeds import generator
from chaoslink.stream.telemetry import LockState, Status
from receiver import coupling, planning, review, tracking
from receiver.laws import load_law
from receiver.layout import MEMORY, PLAN
from receiver.settings import ReceiverSettings
from receiver.survey import survey


class Tracked(NamedTuple):
    """What the receiver believed at each sample, just before it used that sample."""

    estimate: Floats
    gamma: Floats
    gain: Floats
    state: Codes  # LockState


class Receiver:
    """Rebuilds a chaotic signal from its samples.

    `system` is a catalogue name or the path of a system file, and `dt` the stream time between
    samples (default: the system's). The keywords are those of ReceiverSettings: law, gamma0, beta,
    nu, alpha, plain, gain, identify, holdover, parameters, state0 and seed.
    """

    def __init__(
        self, system: str | Path = "rossler", dt: float | None = None, *, role: str = "receiver",
        **keywords: Any,
    ) -> None:  # fmt: skip
        given = {
            name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            for name, value in keywords.items()
            if value is not None
        }
        self._start(ReceiverSettings.parse({"system": str(system), **given}), dt, role)

    @classmethod
    def from_settings(
        cls, settings: ReceiverSettings, dt: float | None = None, role: str = "receiver"
    ) -> Self:
        """Receivers with one seed and different roles start from different points."""
        receiver = cls.__new__(cls)
        receiver._start(settings, dt, role)
        return receiver

    def _start(self, settings: ReceiverSettings, dt: float | None, role: str) -> None:
        self.settings = settings
        self.system = load_system(settings.system, settings.parameters)
        planning.check(self.system, settings)
        if dt is not None and not (isinstance(dt, int | float | np.number) and 0 < dt < np.inf):
            raise InputError(f"dt is {printable(dt)}; it must be a number above 0")
        self.dt = float(dt or default_dt(self.system))
        random = generator(settings.seed, role, "start")
        law = load_law(settings.law)
        self._plans = planning.make_plan(self.system, settings, self.dt, law)
        self._memories = planning.make_memory(self.system, settings, random)
        self._take_up(law)

    def _take_up(self, law: Any) -> None:
        observer = law if hasattr(law, "advance") else coupling
        self._track = bind(tracking.track, compile_system(self.system.equations), observer, law)
        shape = shape_of(len(self.system.states))
        self._review = address(review.review, (PLAN, MEMORY), shape, observer)
        self._refresh()

    def _refresh(self) -> None:
        self._memories["fresh"] = True
        self._run(np.empty(0))

    def feed(self, samples: ArrayLike) -> Floats:
        """The estimate of each sample, on the sender's scale. NaN marks a lost sample."""
        return self.track(samples).estimate

    def track(self, samples: ArrayLike) -> Tracked:
        """As `feed`, with γ, the gain and the lock state beside each estimate."""
        try:
            block = np.ascontiguousarray(samples, np.float64)
        except (TypeError, ValueError, OverflowError):
            raise InputError("the samples are not numbers; mark a lost one with NaN") from None
        if block.ndim != 1:
            raise InputError(f"the samples have the shape {block.shape}; give one flat sequence")
        return self._run(block if block.flags.writeable and block.flags.aligned else block.copy())

    def _run(self, block: Floats) -> Tracked:
        n = len(block)
        tracked = Tracked(np.empty(n), np.empty(n), np.empty(n), np.empty(n, np.uint8))
        self._track(self._review, self._plans, self._memories, block, *tracked)
        return tracked

    def copy(self) -> Self:
        """An independent receiver in the same state."""
        twin = copy(self)
        twin._memories = self._memories.view(np.uint8).copy().view(self._memories.dtype)
        return twin

    def set_law(self, name: str) -> None:
        """Go on from the present x₂ and γ under another law."""
        self.settings = ReceiverSettings.parse(self.settings.dump() | {"law": name})
        law, self._plans = load_law(name), self._plans.copy()
        planning.plan_law(self._plans[0], self.settings, law)
        self._take_up(law)

    def reset_gamma(self, value: float) -> None:
        self._memories["gamma"] = ReceiverSettings.parse({"gamma0": value}).gamma0
        self._refresh()

    @property
    def _memory(self) -> Any:
        return self._memories[0]

    @property
    def gamma(self) -> float:
        return float(self._memory["gamma"])

    @property
    def gain(self) -> float:
        """The received signal over the sent one, as estimated: 0.5 after 6 dB of attenuation."""
        return float(self._memory["gain"])

    @property
    def state(self) -> LockState:
        return LockState(self._memory["detector"]["state"])

    @property
    def locked(self) -> bool:
        return self.state is LockState.LOCKED

    @property
    def lock_time(self) -> float | None:
        """Stream time from the first sample to the first lock."""
        locked_at = int(self._memory["detector"]["locked_at"])
        return locked_at * self.dt if locked_at >= 0 else None

    @property
    def residual(self) -> float:
        """Root mean square of received minus predicted over the last oscillation, divided by the
        received signal's standard deviation. It includes the link's noise; it is not the error."""
        return float(self._memory["detector"]["residual"])

    @property
    def parameters(self) -> dict[str, float]:
        """The model's parameters, the identified ones as they are now estimated."""
        return dict(zip(self.system.parameters, self._memory["p"].tolist(), strict=False))

    @property
    def position(self) -> tuple[float, ...]:
        """x₂ at the next sample."""
        return tuple(self._memory["x"][: len(self.system.states)].tolist())

    @property
    def xi(self) -> tuple[float, ...]:
        """ξ = dx₂/dγ at the next sample."""
        return tuple(self._memory["xi"][: len(self.system.states)].tolist())

    @property
    def samples(self) -> int:
        return int(self._memory["samples"])

    @property
    def lost(self) -> int:
        return int(self._memory["lost"])

    @property
    def restarts(self) -> int:
        return int(self._memory["guard"]["restarts"])

    @property
    def holdover_samples(self) -> int:
        """After this many lost samples in a row the lock is given up."""
        return int(self._plans[0]["holdover_limit"])

    @property
    def stable(self) -> list[tuple[float, float]]:
        """The ranges of constant γ that synchronize the model over a clean link, roughly."""
        return survey(self.system, self.dt / self.system.time_unit).ranges()

    def status(self) -> Status:
        detector, parameters = self._memory["detector"], self.parameters
        figures = {"gamma": self.gamma, "residual": self.residual, "lock_time": self.lock_time}
        return {
            **{name: v for name, v in figures.items() if v is not None and isfinite(v)},
            "system": self.system.name,
            "law": self.settings.law,
            "gain": self.gain,
            "locked": self.locked,
            "state": self.state.name.lower(),
            "restarts": self.restarts,
            "locks_by_law": int(detector["locks_by_law"]),
            "locks_after_restart": int(detector["locks_after_restart"]),
            "samples": self.samples,
            "lost": self.lost,
            **{f"parameter.{name}": parameters[name] for name in self.settings.identify},
        }


def prepare(settings: ReceiverSettings) -> None:
    """Check the settings and compile the kernels, before the stream's dt is known."""
    Receiver.from_settings(settings)
