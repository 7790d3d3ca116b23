"""What a user can choose about a link. All but `loss_trace` and `seed` can follow a schedule."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from math import inf
from typing import Annotated, Any, Self

from pydantic import Field, PlainSerializer, PlainValidator

from chaoslink.errors import InputError
from chaoslink.schedule import Schedule, scheduled
from chaoslink.settings import Seed, Settings
from chaoslink.units import (
    ATTENUATION,
    DECIBELS,
    DURATION,
    NUMBER,
    RATE,
    SHARE,
    SWITCH,
    Unit,
    choice,
)
from repeater.link.jitter import SHAPES
from repeater.link.losstrace import LossTrace, read_loss_trace

_OFF = {"off": inf}
_FRAMES = Unit("it must be a number of frames", least=1, most=10_000, whole=True)
_BURST = Unit("it must be a number of frames", words={"off": 0.0}, least=1, most=1e9)
_WAIT = replace(DURATION, most=600)
_LIMIT = replace(RATE, hint="it must be samples a second", words=_OFF, least=1e-3)
_DEPTH = replace(ATTENUATION, words={}, least=0)
_PERIOD = Unit("it must be a stream time", least=1e-15)
_CORRELATION = replace(_PERIOD, words={"off": 0.0})
_LEVEL = replace(NUMBER, least=0)
_CLIP = replace(NUMBER, words=_OFF, least=1e-100)
_BITS = Unit("it must be a number of bits", words=_OFF, least=1, most=52, whole=True)


@dataclass(frozen=True)
class ScheduledSetting:
    """How a setting is written, and the value it has until a schedule says otherwise."""

    unit: Unit
    default: str
    spans: bool = False  # "100:150" switches it on for that span

    def parse(self, value: Any) -> Schedule:
        if self.spans:
            value = _spans_as_steps(value)
        schedule = Schedule.parse(value, self.unit.parse, self.default)
        if not self.unit.suffixes and any(point.ramp for point in schedule.points):
            raise ValueError("it has no values in between; use steps, as time=value")
        return schedule


def _spans_as_steps(value: Any) -> Any:
    if isinstance(value, list | tuple) and value and not isinstance(value[0], Mapping):
        pairs = [value] if isinstance(value[0], int | float) else value
        value = ",".join(
            ":".join(map(str, pair)) if isinstance(pair, list | tuple) else str(pair)
            for pair in pairs
        )
    if not isinstance(value, str) or "=" in value or value.strip().lower() in SWITCH.words:
        return value
    spans = [item.split(":") for item in value.split(",")]
    if any(len(span) != 2 for span in spans):
        raise ValueError("write it as from:to in stream time, with commas between several")
    return ",".join(f"{start}=on" + (f",{end}=off" if end.strip() else "") for start, end in spans)


def _scheduled(unit: Unit, default: str, description: str, *, spans: bool = False) -> Any:
    setting = ScheduledSetting(unit, default, spans)
    info: Any = Field(setting.parse(default), description=description)
    info.metadata += [setting, scheduled(setting.parse)]
    return info


class LinkSettings(Settings):
    loss: Schedule = _scheduled(SHARE, "0%", "Share of frames lost, as 30%.")
    burst: Schedule = _scheduled(_BURST, "off", "Mean length of a burst of loss, in frames.")
    burst_density: Schedule = _scheduled(SHARE, "100%", "Share of frames lost within a burst.")
    background_loss: Schedule = _scheduled(SHARE, "0%", "Independent loss, on top of the bursts.")
    outage: Schedule = _scheduled(
        SWITCH, "off", "Stream times between which all is lost, as 100:120,200:205.", spans=True
    )
    loss_trace: Annotated[
        LossTrace | None, PlainValidator(read_loss_trace), PlainSerializer(str, when_used="json")
    ] = Field(None, description="A file of measured losses to replay: one 0 or 1 a line.")
    delay: Schedule = _scheduled(_WAIT, "0ms", "Mean delay, as 100ms.")
    jitter: Schedule = _scheduled(
        _WAIT, "0ms", "Spread of the delay: ± this if uniform, else the standard deviation."
    )
    distribution: Schedule = _scheduled(
        choice(list(SHAPES)), "uniform", f"Shape of the jitter: {', '.join(SHAPES)}."
    )
    keep_order: Schedule = _scheduled(SWITCH, "off", "With on, jitter lets no frame pass another.")
    reorder: Schedule = _scheduled(SHARE, "0%", "Share of frames that let later ones pass.")
    reorder_depth: Schedule = _scheduled(_FRAMES, "3", "How many frames pass a reordered one.")
    duplicate: Schedule = _scheduled(SHARE, "0%", "Share of frames sent twice.")
    corrupt: Schedule = _scheduled(SHARE, "0%", "Share of frames with a flipped bit.")
    rate_limit: Schedule = _scheduled(_LIMIT, "off", "The most samples a second that get through.")
    queue_limit: Schedule = _scheduled(
        replace(_FRAMES, least=0), "100", "Frames that may wait at the rate limit."
    )
    attenuation: Schedule = _scheduled(
        ATTENUATION, "0dB", "Loss of amplitude, as 6dB or 0.5x. -6dB amplifies."
    )
    invert: Schedule = _scheduled(
        SWITCH,
        "off",
        "With on, turn the signal upside down; or between times, as 100:200.",
        spans=True,
    )
    fade: Schedule = _scheduled(_DEPTH, "0dB", "Depth of slow swings of the gain, as 10dB or 0.3x.")
    fade_period: Schedule = _scheduled(_PERIOD, "500", "Stream time from one swing to the next.")
    rayleigh: Schedule = _scheduled(
        replace(_PERIOD, words=_OFF), "off", "Rayleigh fading: its Doppler period, in stream time."
    )
    line_of_sight: Schedule = _scheduled(
        SHARE, "0%", "Share of the power that escapes Rayleigh fading."
    )
    noise: Schedule = _scheduled(
        _LEVEL, "0", "Standard deviation of noise, added after attenuation."
    )
    snr: Schedule = _scheduled(
        DECIBELS, "off", "The same, set from the signal that enters the link, as 30dB."
    )
    noise_time: Schedule = _scheduled(
        _CORRELATION, "off", "Correlation time of the noise, in stream time. Off is white noise."
    )
    spikes: Schedule = _scheduled(SHARE, "0%", "Share of samples that a spike hits, as 0.1%.")
    spike_size: Schedule = _scheduled(
        _LEVEL,
        "10",
        "Height of a spike, in standard deviations of the signal that enters the link.",
    )
    offset: Schedule = _scheduled(NUMBER, "0", "A constant added to the signal.")
    clip: Schedule = _scheduled(_CLIP, "off", "Limit the signal to ± this.")
    bits: Schedule = _scheduled(
        _BITS, "off", "Quantize to this many bits, across ± clip if it is set."
    )
    zeros: Schedule = _scheduled(SHARE, "0%", "Share of frames that arrive as zeros.")
    seed: Seed = 0

    def uses(self, name: str) -> bool:
        """Whether a setting ever leaves its default."""
        value, default = getattr(self, name), _defaults()[name]
        if isinstance(value, Schedule):
            return not value.constant or value.values[0] != default.values[0]
        return bool(value != default)

    def changed(self, values: Mapping[str, Any], time: float) -> Self:
        """These settings until a stream time, then `values`, whose own times count from there."""
        for name in values:
            if name in _defaults() and name not in scheduled_settings():
                raise InputError(f"link.{name} is fixed while a link runs; restart the link")
        later = self.parse(values, "link")
        return self.model_copy(
            update={
                name: getattr(self, name).then(
                    time, getattr(later, name), scheduled_settings()[name].unit.show
                )
                for name in values
            }
        )


@cache
def _defaults() -> dict[str, Any]:
    return {name: field.default for name, field in LinkSettings.model_fields.items()}


@cache
def scheduled_settings() -> dict[str, ScheduledSetting]:
    """The settings that can follow a schedule, and be changed on a running link."""
    fields = LinkSettings.model_fields.items()
    return {
        name: note
        for name, field in fields
        for note in field.metadata
        if type(note) is ScheduledSetting
    }
