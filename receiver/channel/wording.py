"""Puts each finding into one short sentence, with its remedy."""

from collections.abc import Sequence
from math import isnan, log10

from receiver.channel.evidence import KINDS, Diagnosis

_UNEXPLAINED = "the model does not explain the signal"
_MEASURABLE_PACE = (0.2, 3.0)  # beyond these ratios only the direction is known


def findings(diagnosis: Diagnosis, parameters: Sequence[str]) -> list[tuple[str, str]]:
    """Kinds and sentences, the reasons for having no lock first. `parameters` are the model's."""
    return [
        (kind, sentence(kind, float(evidence.amount), float(evidence.detail), parameters))
        for kind, evidence in zip(KINDS, diagnosis.evidence, strict=True)
        if evidence.reported
    ]


def sentence(kind: str, size: float, detail: float, parameters: Sequence[str] = ()) -> str:
    match kind:
        case "no samples":
            return "no samples arrive: check the source and the link"
        case "dead sensor" if isnan(size):
            return "the samples are too large to be readings: check the source's number format"
        case "dead sensor":
            return f"the signal is stuck at {size:g}: check for a dead sensor or a loose cable"
        case "noise":
            return "the noise is too strong for a lock: strengthen the signal, or check dt"
        case "loss":
            return f"only {_percent(size, 1)} of samples arrive, too few for a lock: mend the link"
        case "time scale":
            return f"the signal runs {_pace(size)} than the model: check dt and time_unit"
        case "misfit" if size >= 0:
            return f"{_UNEXPLAINED}: try --identify {parameters[int(size)]}"
        case "misfit":
            return f"{_UNEXPLAINED}: check its parameters, or look for hum, an echo or distortion"
        case "upstream":
            return "a relay upstream declares a large error: see its diagnosis, or use --law kalman"
        case "inverted":
            return "the signal is inverted: check the polarity of the wiring"
        case "units":
            return f"gain near {_figure(size)}: check the units"
        case "offset":
            return f"offset of {_figure(size, zeros=True)}: check the zero of the sensor or ADC"
        case "clock":
            way = "faster" if size > 0 else "slower"
            return f"the signal runs {_percent(abs(size))} {way} than dt says: check the clock"
        case "fading":
            return (
                f"the gain is fading or drifting, now near {_figure(size)}: check the signal path"
            )
        case "clipping":
            limits = (("above", size), ("below", detail))
            sides = " and ".join(f"{side} {_figure(at, 3)}" for side, at in limits if not isnan(at))
            return f"clipped {sides}: lower the gain or widen the ADC's range"
        case "spikes":
            return f"spikes on {_percent(size, 1)} of samples: look for interference"
        case "zeros":
            return "runs of zeros stand in for missing samples: send NaN, or leave them out"
        case "quantization":
            return f"coarse quantization, in steps of {_figure(size)}: raise the gain or add bits"
        case "correlated noise":
            decibels = -20 * log10(size)
            return f"correlated noise {decibels:.0f} dB below the signal: look for pickup or drift"
    raise ValueError(kind)


def _figure(value: float, digits: int = 2, zeros: bool = False) -> str:
    """Rounded, but never so as to change a whole number of a few digits, such as 512."""
    if 10 ** (digits - 1) <= abs(value) < 1000 and zeros:
        return f"{value:.0f}"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:#.{digits}g}" if zeros and abs(rounded) < 10 else f"{rounded:g}"


def _percent(share: float, digits: int = 2) -> str:
    return f"{_figure(100 * share, digits)}%"


def _pace(ratio: float) -> str:
    way, factor = ("faster", ratio) if ratio > 1 else ("slower", 1 / max(ratio, 1e-9))
    known = _MEASURABLE_PACE[0] < ratio < _MEASURABLE_PACE[1]
    return f"about {_figure(factor)} times {way}" if known else f"far {way}"
