"""Fits a WindowFiller to the latest rows of a series, as `group.py` fits the candidates to a table.

The difference is in the trials. Each hidden gap has a window of its own, which ends where that of
a live gap would.
"""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from chaoslink.arrays import Flags, Floats
from chaoslink.seeds import generator
from chaoslink.signals.period import spectral_period
from chaoslink.signals.samples import varies
from receiver.filling.autoregression import Autoregression
from receiver.filling.blend import GapBlend
from receiver.filling.candidate import FOLDS, folds_of
from receiver.filling.fitting import FEWEST_READINGS, LIVE_SIZE, choose_lags, fit_autoregression
from receiver.filling.table import groups_of
from receiver.filling.window import HISTORY, WindowFiller
from receiver.filling.window_group import (
    CALL_WORK,
    JOINT,
    LEARNED,
    OWN,
    WORK,
    GroupFiller,
    WindowMethod,
    WindowModel,
)
from receiver.filling.window_learning import ChannelLearning
from receiver.filling.window_scaling import WindowScaling
from receiver.filling.window_trials import HiddenCells, hidden_gaps

_JOINT_COEFFICIENTS, _JOINT_REACH = 120, 50  # as for `choose_lags`, but the reach is in rows
_TRIALS = 300  # for each channel, if the rows hold so many gaps
_MOST_REPEATS = 1.5  # times that a reading is hidden, on average
_MOST_WINDOWS = 1000, 4000  # for a group, and for all groups together


def fit_window_filler(
    history: Floats, lookahead: int, may_learn: bool, earlier: WindowFiller | None = None
) -> WindowFiller:
    """The same arguments always give the same filler.

    Parameters
    ----------
    history : rows by channels, with NaN where a cell is lost.
    lookahead : the rows with readings that a window will have after the rows that it fills.
    may_learn : allows learned predictors, which take seconds for each channel that needs them.
    earlier : the last fit to this series. It spares most searches for learned predictors.
    """
    table = np.where(np.isfinite(history), history, np.nan)[-HISTORY:].T.copy()
    if table.shape[1] < FEWEST_READINGS:
        return WindowFiller.untrained(len(table))
    if earlier is None or earlier.channels != len(table):
        earlier = WindowFiller.untrained(len(table))
    # The matrices are small, and with one thread the result does not depend on the machine.
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        scaling, scaled = WindowScaling.of(table)
        members, groups = [np.array(own) for own in groups_of(scaled)], []
        learning = [ChannelLearning(earlier, i) for i in range(len(table))]
        readings = np.count_nonzero(~np.isnan(table), axis=0)
        for own in members:
            own_scaling = WindowScaling(*(column[own] for column in scaling))
            others_came = readings > np.count_nonzero(~np.isnan(table[own]), axis=0)
            fit = _GroupFit(table[own], scaled[own], own_scaling, len(members))
            own_learning = [learning[i] for i in own] if may_learn else []
            groups.append(fit.run(others_came, lookahead, own_learning))
    return WindowFiller(tuple(members), tuple(groups), np.array([each.wait for each in learning]))


class _HeldOut(NamedTuple):
    """A model, and for each fold the same model fitted without it."""

    whole: WindowModel
    without: Sequence[WindowMethod]


class _GroupFit:
    def __init__(self, table: Floats, scaled: Floats, scaling: WindowScaling, groups: int) -> None:
        self._table, self._scaled, self._groups = table, scaled, groups
        self._work = WORK / groups
        self._random = generator(0, "fill")
        self._bare = GroupFiller(scaling, np.array([_never_falls(y) for y in table]))
        self._periods = {
            channel: spectral_period(y)
            for channel, y in enumerate(scaled)
            if np.count_nonzero(~np.isnan(y)) >= FEWEST_READINGS and varies(y)
            if self._work > len(table) * CALL_WORK  # or the series is too wide for models
        }

    def run(
        self, others_came: Flags, lookahead: int, learning: Sequence[ChannelLearning]
    ) -> GroupFiller:
        """`learning` has every channel, or none."""
        own = [self._linear(OWN, [channel], LIVE_SIZE) for channel in self._periods]
        models = [model for model in own if model]
        learned = [each for model in models if learning for each in self._learned(model, learning)]
        if len(self._periods) > 1:
            size = _JOINT_COEFFICIENTS, _JOINT_REACH * len(self._periods)
            models += filter(None, [self._linear(JOINT, list(self._periods), size)])
        models += learned
        trials = self._trials(models, others_came, lookahead)
        if not trials:
            return self._bare
        return self._weighed([model.whole for model in models], HiddenCells.join(trials))

    def _linear(self, place: int, channels: list[int], size: tuple[int, int]) -> _HeldOut | None:
        period = sorted(self._periods[i] for i in channels)[(len(channels) - 1) // 2]
        if not len(lags := choose_lags(table := self._scaled[channels], period, *size)):
            return None
        try:
            fitted = fit_autoregression(table, lags, self._random)
            whole, *without = (fitted.model(fold) for fold in (None, *range(FOLDS)))
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(whole.matrices.sum() + whole.constant.sum()):
            return None
        return _HeldOut(WindowModel(place, np.array(channels), whole), without)

    def _learned(self, linear: _HeldOut, learning: Sequence[ChannelLearning]) -> list[_HeldOut]:
        _, channels, model = linear.whole
        assert isinstance(model, Autoregression)
        i, scaling = channels.item(), self._bare.scaling
        units = scaling.mean.item(i), scaling.deviation.item(i)
        if not (fit := learning[i].fit(self._scaled[i], units, self._periods[i], model.fill)):
            return []
        folds = folds_of(len(arrived := fit.signal.arrived))
        return [
            _HeldOut(
                WindowModel(LEARNED + k, channels, smoother),
                [fit.refitted(smoother, arrived & (folds != fold)) for fold in range(FOLDS)],
            )
            for k, smoother in enumerate(fit.smoothers)
        ]

    def _trials(
        self, models: Sequence[_HeldOut], others_came: Flags, lookahead: int
    ) -> list[HiddenCells]:
        """Each is filled by the models that were fitted without its fold."""
        lost, folds = np.isnan(self._table), folds_of(self._table.shape[1])
        fillers = [
            self._bare._replace(
                models=tuple(whole._replace(method=without[fold]) for whole, without in models)
            )
            for fold in range(FOLDS)
        ]
        first = min(fillers[0].context, len(folds) // 4)
        gaps = hidden_gaps(lost, others_came, first, lookahead, self._random)
        in_a_group, in_all = _MOST_WINDOWS
        trials, cells, channels = [], 0, 0
        for gap in islice(gaps, min(in_a_group, in_all // self._groups, len(folds) // 2)):
            fold = folds[(gap.start + gap.stop - 1) // 2]
            if found := gap.tried(fillers[fold], self._table, self._work):
                is_held_out = folds[found.rows] == fold
                trials.append(found if is_held_out.all() else found.select(is_held_out))
                cells, channels = cells + len(found.rows), channels + len(set(found.channels))
            if channels >= _TRIALS * len(lost) or cells > _MOST_REPEATS * (~lost).sum():
                break
        return trials

    def _weighed(self, models: Sequence[WindowModel], hidden: HiddenCells) -> GroupFiller:
        """With the models that are worth their time."""
        trials = [hidden.of_channel(i, self._table.shape[1]) for i in range(len(self._table))]
        offered = [[m.place for m in models if i in m.channels] for i in range(len(trials))]
        blends = [own.weigh(places) for own, places in zip(trials, offered, strict=True)]
        needed = [own.needed(blend) for own, blend in zip(trials, blends, strict=True)]
        kept = [m for m in models if any(m.place in needed[i] for i in m.channels)]
        for i, own in enumerate(trials):
            if (places := [m.place for m in kept if i in m.channels]) != offered[i]:
                blends[i] = own.weigh(places)
        # Drift costs a model a little. One that is far better than lines stays so in spite of it.
        is_far_ahead = [own.is_far_ahead(blend) for own, blend in zip(trials, blends, strict=True)]
        scaling = self._bare.scaling.widened(np.array(is_far_ahead))
        return GroupFiller(scaling, self._bare.never_falls, tuple(kept), GapBlend.join(blends))


def _never_falls(channel: Floats) -> bool:
    steps = np.diff(channel[~np.isnan(channel)])
    return bool(steps.any() and (steps >= 0).all())
