from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chaoslink.errors import RunError, printable
from repeater.cli.fit import Plot, RecordingFile, prepared_plot
from repeater.cli.options import Json
from repeater.cli.output import print_json
from repeater.lab import outputs
from repeater.modelling.recordings import RecordingSettings

if TYPE_CHECKING:
    from repeater.modelling.learn.result import LearnResult, LearnScore

Out = Annotated[Path, typer.Option(metavar="FILE", help="The model file to write, an .npz.")]

_SENTENCES = {
    "predictable": "this signal can be predicted",
    "no better than linear": "this signal can be predicted, but little better than linearly",
    "cannot be predicted": "this signal cannot be predicted",
}


def learn(
    recording: RecordingFile,
    out: Out = Path("sensor.npz"),
    plot: Plot = None,
    as_json: Json = False,
    *,
    settings: RecordingSettings,
) -> None:
    """Learn a model from a recording alone, for a sensor whose equations nobody knows.

    The end of the recording is held out, to test the model beside the last value and a linear
    predictor. If the model is no better than the signal's mean, the files are still written, and
    the exit status is 1. Give the model file as --system to relay, receive, simulate or sweep. To
    fill the gaps of a file, use fill, which needs no model.
    """
    outputs.prepare_file(out, ("npz",))
    plot = prepared_plot(plot, out)

    from repeater.modelling.learn.learning import learn_with  # loads the compiler, so after checks

    found = learn_with(recording, settings, shown=True)
    found.save(out)
    found.plot(plot)
    if as_json:
        print_json(found.summary() | {"out": out, "plot": plot})
    else:
        _print(found)
        print(f"wrote {printable(out, 200)} and {printable(plot, 200)}")
    if found.verdict == "cannot be predicted":
        raise RunError(f"{_SENTENCES[found.verdict]}: {found.reason}")


def _print(found: "LearnResult") -> None:
    samples = found.period / (found.dt or 1)
    time = f", or {found.period:.3g} in the recording's time" if found.dt else ""
    print(f"an oscillation takes about {samples:,.0f} samples{time}")
    kinds = Counter(found.predictors).items()
    blend = (kind if count == 1 else f"{count} variants of {kind}" for kind, count in kinds)
    print(f"the model blends: {'; '.join(blend)}\n")
    scores = found.model, found.linear, found.last_value
    for label, *cells in (
        (f"on {found.held_out:,} held-out samples", "model", "linear", "last value"),
        ("error, sample by sample", *(f"{score.error:.2g}" for score in scores)),
        ("error in gaps", *(f"{score.gap_error:.2g}" for score in scores)),
        ("horizon, in oscillations", *(_horizon(score, found.period) for score in scores)),
        ("in gaps, within 2 sigma", f"{found.covered:.0%}"),
    ):
        print(f"{label:<34}{''.join(f'{cell:<11}' for cell in cells)}".rstrip())
    print()
    for note in found.notes:
        print(f"note: {note}")
    reason = "" if found.verdict == "cannot be predicted" else f": {found.reason}"
    print(f"{_SENTENCES[found.verdict]}{reason}".replace("; repeater fill", "\nrepeater fill"))


def _horizon(score: "LearnScore", period: float) -> str:
    return f"{'' if score.horizon_reached else 'over '}{score.horizon / period:.2g}"
