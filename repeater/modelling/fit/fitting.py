"""The whole fit: find the values, choose a coupling, and test both on held-out samples."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from chaoslink.dynamics.reading.source import SystemLike, as_string
from chaoslink.dynamics.system import load_system
from chaoslink.errors import InputError, printable, suggest
from chaoslink.seeds import generator
from repeater.modelling.fit import ambiguity
from repeater.modelling.fit.assessment import assess
from repeater.modelling.fit.coupling import best_coupled
from repeater.modelling.fit.model import usable_model
from repeater.modelling.fit.preparation import prepare
from repeater.modelling.fit.result import FitResult, Value
from repeater.modelling.fit.search import best_values
from repeater.modelling.fit.settings import FitSettings
from repeater.modelling.fit.signal import RecordedSignal
from repeater.modelling.fit.template import GAIN, OFFSET, TIME_UNIT, Template
from repeater.modelling.recordings import RecordingLike

_COUPLING = "coupling"


class Fit(FitResult):
    """The result of `fit`, which can draw itself."""

    def plot(self, path: str | PathLike[str]) -> None:
        """Draw the held-out part into a PNG, SVG or PDF file, as its suffix says."""
        from repeater.modelling.fit.figure import draw  # loads Matplotlib

        draw(self, Path(path))


def fit(recording: RecordingLike, system: SystemLike, **keywords: Any) -> Fit:
    """Fit a system's parameters, time_unit, gain and offset to a recording.

    `recording` is a path, a Recording, or samples with NaN where one is lost. The keywords are
    those of FitSettings: parameters, fix, holdout, law and seed, and those of `read_recording`.
    """
    given = {name: value for name, value in keywords.items() if value is not None}
    return fit_with(recording, FitSettings.parse({"system": as_string(system), **given}))


def fit_with(recording: RecordingLike, settings: FitSettings) -> Fit:
    template = Template.of(load_system(settings.system, settings.parameters))
    free = _free(template, settings.fix)
    notes: list[str] = []
    signal, split, dt = prepare(recording, settings, notes, template.original.turn)
    known = RecordedSignal.of(signal.samples[:split], signal.dt, signal.turn)
    random = generator(settings.seed, "fit")
    with np.errstate(all="ignore"):
        values, misses = best_values(template, known, free, random)
        groups = ambiguity.symmetries(misses, values, free)
        values, kept = ambiguity.settle(misses, values, free, groups)
        errors, vague = ambiguity.uncertainty(misses, values, [n for n in free if n not in kept])
        groups += [group for group in vague if group not in groups]
        model = usable_model(misses, values, errors, random)
        if _COUPLING not in settings.fix and template.original.file.coupling is not None:
            model = best_coupled(misses, model, settings, notes)
        found = assess(misses, model, signal, settings, notes)
    values = model.values
    if found.verdict == "does not fit":  # then what the model could tell apart is beside the point
        groups, errors = [], {}
    remark = f"Fitted to a recording. Verdict: {found.verdict}."
    return Fit(
        **found._asdict(),
        text=template.folded_text(values, model.start, dt, remark),
        parameters={name: values[name] for name in template.original.parameters},
        time_unit=values[TIME_UNIT], gain=values[GAIN], offset=values[OFFSET],
        values=tuple(
            Value(template.label(n), template.given[n], values[n], errors.get(n), n not in free)
            for n in template.unknowns
        ),
        ambiguous=tuple(tuple(map(template.label, group)) for group in groups),
        notes=(*(_ambiguity_note(template, group, kept) for group in groups), *notes),
    )  # fmt: skip


def _free(template: Template, fixed: Sequence[str]) -> list[str]:
    labels = [*map(template.label, template.unknowns), _COUPLING]
    for name in fixed:
        if name not in labels:
            raise InputError(
                f"fix names {printable(name)}, which is unknown; {suggest(name, labels)}"
            )
    if template.original.turn:  # an angle's gain sets where it wraps, and so must be known
        fixed = [*fixed, template.label(GAIN)]
    return [name for name in template.unknowns if template.label(name) not in fixed]


def _ambiguity_note(template: Template, group: Sequence[str], kept: Sequence[str]) -> str:
    *others, last = map(template.label, group)
    cause = (
        f"the recording cannot tell {', '.join(others)} and {last} apart"
        if others
        else f"the recording says little or nothing about {last}"
    )
    if stays := [template.label(name) for name in group if name in kept]:
        return f"{cause}; left as given: {', '.join(stays)}"
    return f"{cause}; hold {'one' if others else 'it'} at a known value with --fix"
