"""The stages of a link, one effect each, in the order in which a frame meets them."""

from repeater.link.stages.converter import Clipping, Offset, Quantization, Zeros
from repeater.link.stages.copies import Corruption, Duplication
from repeater.link.stages.delay import Delay
from repeater.link.stages.gain import Attenuation, Inversion, Rayleigh, Swings
from repeater.link.stages.loss import BackgroundLoss, Loss, Outage, TraceReplay
from repeater.link.stages.noise import NoiseByLevel, NoiseByRatio, Spikes
from repeater.link.stages.ratelimit import RateLimit
from repeater.link.stages.reorder import Reordering
from repeater.link.stages.stage import PacketStage, SignalStage

# The signal comes first, so that a sample's noise does not depend on which frames are lost.
SIGNAL_STAGES: tuple[type[SignalStage], ...] = (
    Attenuation,
    Inversion,
    Swings,
    Rayleigh,
    NoiseByLevel,
    NoiseByRatio,
    Spikes,
    Offset,
    Clipping,
    Quantization,
    Zeros,
)

# Whatever loses a frame comes before whatever copies one, so that losses are counted exactly.
PACKET_STAGES: tuple[type[PacketStage], ...] = (
    TraceReplay,
    Loss,
    BackgroundLoss,
    Outage,
    RateLimit,
    Corruption,
    Duplication,
    Reordering,
    Delay,
)
