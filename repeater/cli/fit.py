import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chaoslink.errors import InputError, RunError, printable
from repeater.cli.options import Json
from repeater.cli.output import print_json
from repeater.lab import outputs
from repeater.modelling.fit.settings import WITHOUT_EQUATIONS, FitSettings

if TYPE_CHECKING:
    from repeater.modelling.fit.result import FitResult, Score, Value

RecordingFile = Annotated[
    Path, typer.Argument(metavar="RECORDING", help="A text, WAV or NPY file of samples.")
]
Out = Annotated[Path, typer.Option(metavar="FILE", help="The system file to write.")]
Plot = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A PNG, SVG or PDF file. Default: a PNG beside --out."),
]


def fit(
    recording: RecordingFile,
    out: Out = Path("fitted.toml"),
    plot: Plot = None,
    as_json: Json = False,
    *,
    settings: FitSettings,
) -> None:
    """Fit a system's parameters, time_unit, gain and offset to a recording, from rough values.

    The end of the recording is held out, to test the model beside a linear predictor. If the model
    does not fit, the files are still written, and the exit status is 1.
    """
    outputs.prepare_file(out, ("toml",))
    if out.exists() and os.path.exists(settings.system) and out.samefile(settings.system):  # noqa: PTH110
        raise InputError("out is the system file, which a poor fit would replace; give another")
    plot = prepared_plot(plot, out)

    from repeater.modelling.fit.fitting import fit_with  # loads the compiler, so after the checks

    found = fit_with(recording, settings)
    found.save(out)
    found.plot(plot)
    if as_json:
        print_json(found.summary() | {"out": out, "plot": plot})
    else:
        _print(found)
        print(f"wrote {printable(out, 200)} and {printable(plot, 200)}")
    if found.verdict == "does not fit":
        raise RunError(f"the model does not fit: {found.reason}; {WITHOUT_EQUATIONS}")


def prepared_plot(plot: Path | None, out: Path) -> Path:
    """Where the figure goes: by default beside the model."""
    plot = plot or out.parent / f"{out.stem}.png"
    if plot.suffix.lower().removeprefix(".") not in outputs.IMAGES:
        raise InputError(f"plot is {printable(plot, 200)}; end its name in .png, .svg or .pdf")
    outputs.prepare_file(plot, outputs.IMAGES)
    return plot


def _print(found: "FitResult") -> None:
    width = max(len(value.name) for value in found.values) + 2
    print(f"{'':<{width}}{'given':<12}fitted")
    for value in found.values:
        tied = "  (see the note)" * any(value.name in group for group in found.ambiguous)
        print(f"{value.name:<{width}}{value.given:<12.5g}{_fitted(value)}{tied}")
    print(f"\n{f'on {found.held_out:,} held-out samples':<34}{'model':<10}", end="")
    print(f"linear, order {found.linear_order}")
    model, linear = found.model, found.linear
    for label, ours, theirs in (
        ("error, sample by sample", f"{model.error:.2g}", f"{linear.error:.2g}"),
        (
            f"error in gaps of {found.period:.3g}",
            f"{model.gap_error:.2g}",
            f"{linear.gap_error:.2g}",
        ),
        ("horizon, in oscillations", _horizon(model, found), _horizon(linear, found)),
        ("locked", f"{found.locked:.0%}", ""),
    ):
        print(f"{label:<34}{ours:<10}{theirs}".rstrip())
    print()
    for note in found.notes:
        print(f"note: {note}")
    if found.verdict != "does not fit":
        print(f"the model fits{' only roughly' * (found.verdict == 'rough')}: {found.reason}")


def _fitted(value: "Value") -> str:
    if value.held:
        return "held"
    return f"{value.fitted:.5g}" + (f" ± {value.uncertainty:.1g}" if value.uncertainty else "")


def _horizon(score: "Score", found: "FitResult") -> str:
    return f"{'' if score.horizon_reached else 'over '}{score.horizon / found.period:.2g}"
