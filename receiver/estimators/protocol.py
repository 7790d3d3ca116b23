"""What every estimator offers. Receiver, and through it the relay and the lab, use nothing else.

An estimator is causal: the estimate of a sample is made before that sample is used. Its results
follow sample numbers, so how the samples are cut into blocks changes nothing. It need have neither
equations nor a γ. tests/receiver/contract.py holds these rules as tests.
"""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy, deepcopy
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from math import nan
from os import PathLike
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from chaoslink.arrays import NOT_GIVEN, Codes, Floats, Vector
from chaoslink.dynamics.system import System, load_system
from chaoslink.errors import InputError
from chaoslink.stream.protocol.telemetry import LockState, Status
from receiver.settings import ReceiverSettings

NONE_DECLARED = np.empty(0)  # lets `track` share its code with `track_relayed`


@dataclass
class Setup:
    """What an estimator is built from."""

    settings: ReceiverSettings
    dt: float | None = None  # stream time between samples; None leaves it to the model
    role: str = "receiver"  # estimators with one seed and different roles start differently

    @cached_property
    def system(self) -> System:
        """The equations, for an estimator that has them. Their file is read only once."""
        return load_system(self.settings.system, self.settings.parameters)

    def with_law(self, law: str) -> Self:
        changed = copy(self)
        changed.settings = ReceiverSettings.parse(self.settings.dump() | {"law": law})
        return changed


@dataclass
class Tracked:
    """What an estimator believed at each sample, just before it used that sample."""

    estimate: Floats  # on the sender's scale
    gamma: Floats  # NaN where there is no γ
    gain: Floats
    state: Codes  # LockState
    _: KW_ONLY
    sigma: Floats = NOT_GIVEN  # the standard deviation of the estimate's error; by default NaN
    offset: Floats = NOT_GIVEN  # received = gain × sent + offset; by default 0

    def __post_init__(self) -> None:
        if self.sigma is NOT_GIVEN:
            self.sigma = np.full(np.shape(self.estimate), nan)
        if self.offset is NOT_GIVEN:
            self.offset = np.zeros(np.shape(self.estimate))

    @classmethod
    def of(
        cls, estimate: Floats, state: Codes, sigma: Floats, *, gamma: Floats | None = None,
        gain: Floats | None = None, offset: Floats | None = None,
    ) -> Self:  # fmt: skip
        """With no γ, a gain of 1 and no offset, unless they are given."""
        gamma = np.full(len(estimate), nan) if gamma is None else gamma
        gain = np.ones(len(estimate)) if gain is None else gain
        offset = np.zeros(len(estimate)) if offset is None else offset
        return cls(estimate, gamma, gain, state, sigma=sigma, offset=offset)

    def columns(self) -> dict[str, Any]:
        """The arrays by name, in the order of the fields."""
        return {name: getattr(self, name) for name in _TRACKED_COLUMNS}

    def part(self, start: int, stop: int | None = None) -> Self:
        """The samples at these indices, sharing memory with the whole."""
        return type(self)(**{name: column[start:stop] for name, column in self.columns().items()})

    @classmethod
    def join(cls, pieces: Sequence[Self]) -> Self:
        if len(pieces) == 1:
            return pieces[0]
        return cls(**{
            name: np.concatenate([getattr(piece, name) for piece in pieces])
            for name in _TRACKED_COLUMNS
        })  # fmt: skip


_TRACKED_COLUMNS = tuple(column.name for column in fields(Tracked))


class Finding(NamedTuple):
    """One thing that is wrong with the signal."""

    kind: str  # a word that stays the same while the numbers in the text change
    text: str  # one short sentence: the finding, and its remedy


@dataclass(frozen=True, kw_only=True)
class EstimatorStatus:
    """An estimator as it stands before the next sample. What it lacks keeps its default."""

    state: LockState
    samples: int
    lost: int
    locked_at: int | None = None  # the number of samples before the first lock
    residual: float = nan  # root mean square, over the received signal's standard deviation
    sigma: float = nan
    gain: float = 1.0
    offset: float = 0.0
    clock: float = 0.0  # the signal runs 1 + clock times as fast as dt says
    findings: tuple[Finding, ...] = ()
    restarts: int = 0
    gamma: float | None = None
    stable: tuple[tuple[float, float], ...] = ()  # the ranges of γ that synchronize
    parameters: Mapping[str, float] = field(default_factory=dict)
    position: Vector = ()  # the model's state
    xi: Vector = ()
    details: Status = field(default_factory=dict)  # further entries for a node's status


class Savable(Protocol):
    def save(self, path: str | PathLike[str]) -> None: ...


class Estimator(Protocol):
    """Inherit from this to get the methods that have a default."""

    dt: float
    holdover_samples: int  # after this many lost samples in a row the lock is given up
    maturity: object = None  # an estimator may still set this, but nothing reads it

    def __init__(self, setup: Setup) -> None:
        """Raises InputError if the setup does not suit it."""

    def track(self, samples: Floats) -> Tracked:
        """Estimate each sample, then use it. NaN or infinity marks a lost one.

        The array is contiguous and may be empty. It must be neither changed nor kept.
        """

    def track_relayed(self, samples: Floats, declared: Floats) -> Tracked:
        """As `track`, for samples in which a relay has declared errors of these standard
        deviations, on the received scale. Such errors are not white, and are no fault of the link.
        """
        return self.track(samples)

    def status(self) -> EstimatorStatus: ...

    def copy(self) -> Self:
        """An independent estimator in the same state."""
        return deepcopy(self)

    def forecast(self, count: int) -> Tracked:
        """What `track` would give if the next samples were lost. The estimator stays as it is."""
        return self.copy().track(np.full(count, nan))

    @classmethod
    def preparing(cls, setup: Setup) -> AbstractContextManager[None]:
        """Surrounds `__init__` and `prepare` in a node, for work that can go on beside them."""
        return nullcontext()

    def prepare(self) -> None:
        """Do now whatever slow work could otherwise hold up a stream later, such as compiling."""
        return

    def take_over(self, previous: "Estimator") -> None:
        """After a change of law: go on from the very sample at which `previous` stopped."""
        return

    def resume(self, previous: "Estimator") -> None:
        """At the start of a new run: keep what `previous` learned from the run before."""
        return

    def train_in_background(self, enabled: bool = True) -> None:
        """While enabled, never wait for a training, but adopt its result when it is there."""
        return

    def learned_model(self) -> Savable | None:
        """What was learned, if anything. It is another object after each training."""
        return None

    def adjust(self, name: str, value: float) -> None:
        """Set a quantity in mid-stream, such as `gamma`."""
        raise InputError(f"this receiver has no {name} to set; leave that change out")
