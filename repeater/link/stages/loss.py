"""Four ways to lose frames: by chance, in bursts, in an outage, and as a measured link did."""

import numpy as np

from chaoslink.arrays import Flags, Floats
from chaoslink.stream.protocol.frames import Batch
from repeater.link.settings import LinkSettings
from repeater.link.stages.stage import PacketStage, per_frame


class Loss(PacketStage):
    """Gilbert–Elliott: a good state that loses nothing, and a bad one that lasts `burst` frames.

    With `burst` off the next state does not depend on the last, which is independent loss.
    """

    name, switches = "loss", ("loss",)
    only_loses = True
    # The rule is written twice. A paced stream comes one frame at a time, for which `_loses` makes
    # the link 7 times as fast as `_losses` does (benchmarks/link_paths.py).
    has_scalar_path = True

    def restart(self) -> None:
        self._bad: bool | None = None

    def apply(self, batch: Batch, settings: LinkSettings) -> Batch:
        if len(batch) == 1 and self.has_scalar_path:
            return self.lose(batch, np.array([self._loses(batch.seq.item() * batch.dt, settings)]))
        return self.lose(batch, self._losses(batch, settings))

    def _loses(self, time: float, settings: LinkSettings) -> bool:
        loss, burst = settings.loss.now(time), settings.burst.now(time)
        if not loss > 0:
            return False
        density = max(settings.burst_density.now(time) if burst else 1.0, loss)
        share = chance = loss / density  # of the bad state
        if burst and self._bad is not None and share < 1:
            # The good state lasts at least one frame, so short bursts cannot give a high share.
            # The share then wins, and the bursts are longer than asked for.
            leave = min(1 / max(burst, 1), (1 - share) / share)
            chance = 1 - leave if self._bad else share * leave / (1 - share)
        self._bad = self.random.random() < chance
        return self.random.random() < density and self._bad

    def _losses(self, batch: Batch, settings: LinkSettings) -> Flags:
        """`_loses` for every frame at once."""
        lost = (loss := per_frame(settings.loss, batch)) > 0
        if lost.any():
            on = slice(None) if lost.all() else lost
            loss, burst = loss[on], per_frame(settings.burst, batch)[on]
            density = np.where(burst > 0, per_frame(settings.burst_density, batch)[on], 1.0)
            density = np.maximum(density, loss)
            state_draw, loss_draw = self.random.random((len(burst), 2)).T
            lost[on] = self._states(state_draw, loss / density, burst) & (loss_draw < density)
        return lost

    def _states(self, chance: Floats, share: Floats, burst: Floats) -> Flags:
        if_good = if_bad = chance < share
        if burst.any():
            leave = np.where(burst > 0, 1 / np.maximum(burst, 1), 1 - share)
            leave = np.minimum(leave, (1 - share) / share)
            enter = np.divide(share * leave, 1 - share, out=np.ones_like(share), where=share < 1)
            if_good = np.where(burst > 0, chance < enter, if_good)
            if_bad = np.where(burst > 0, chance < 1 - leave, if_bad)
            if self._bad is None:
                if_good[0] = if_bad[0] = chance[0] < share[0]
            if_good = _markov_chain(bool(self._bad), if_good, if_bad)
        self._bad = bool(if_good[-1])
        return if_good


def _markov_chain(bad: bool, if_good: Flags, if_bad: Flags) -> Flags:
    """Run a two-state chain without a loop, given each step's outcome from either state.

    A step sets the state, keeps it or flips it. So a state is the last one set, flipped once for
    each flip since.
    """
    flipped = np.logical_xor.accumulate(if_good & ~if_bad)
    last_set = np.maximum.accumulate(np.where(if_good == if_bad, np.arange(len(if_good)), -1))
    states: Flags = np.append(if_good ^ flipped, bad)[last_set] ^ flipped
    return states


class BackgroundLoss(PacketStage):
    name, switches = "background_loss", ("background_loss",)
    only_loses = True

    def apply(self, batch: Batch, settings: LinkSettings) -> Batch:
        return self.lose(batch, self.pick(per_frame(settings.background_loss, batch)))


class Outage(PacketStage):
    name, switches = "outage", ("outage",)
    only_loses = True

    def apply(self, batch: Batch, settings: LinkSettings) -> Batch:
        return self.lose(batch, per_frame(settings.outage, batch) > 0)


class TraceReplay(PacketStage):
    """The nth frame of a run is lost if the nth packet of the trace was. The trace repeats."""

    name, switches = "loss_trace", ("loss_trace",)
    only_loses = True

    def restart(self) -> None:
        self._seen = 0

    def apply(self, batch: Batch, settings: LinkSettings) -> Batch:
        assert settings.loss_trace is not None
        lost = np.frombuffer(settings.loss_trace.lost, np.bool_)
        places = np.arange(self._seen, self._seen + len(batch)) % len(lost)
        self._seen += len(batch)
        return self.lose(batch, lost[places])
