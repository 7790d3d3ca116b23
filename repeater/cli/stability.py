import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chaoslink.errors import printable
from repeater.cli.options import FlagGroup, Json
from repeater.cli.output import print_json
from repeater.lab import outputs
from repeater.lab.stability.settings import StabilitySettings
from repeater.monitor.reporting.figure_settings import FigureSettings

if TYPE_CHECKING:
    from repeater.lab.stability.analysis import Stability

Out = Annotated[
    Path | None,
    typer.Option(metavar="PATH", help="A PNG, SVG or PDF file, or a folder, for the curve."),
]
Look = Annotated[FigureSettings, FlagGroup(without=("panels",))]
_USUAL_LOOK = FigureSettings()


def stability(
    out: Out = None, as_json: Json = False, *, settings: StabilitySettings, look: Look = _USUAL_LOOK
) -> None:
    """Find the ranges of γ that synchronize a system, and its Lyapunov spectrum.

    γ is stable where the master stability function, the growth rate of a small error, is below
    zero. Rates are in model time, and each ± is half of a 95% confidence interval.
    """
    if out:
        out = out / "stability.png" if outputs.is_folder(out) else out
        outputs.prepare_file(out, outputs.IMAGES)

    from repeater.lab.stability.analysis import analyse  # loads the compiler, so after the checks

    found = analyse(settings)
    if as_json:
        print_json(found.dump() | {"plot": out})
    else:
        _print(found)
    if out:
        found.plot(out, **look.dump())


def _print(found: "Stability") -> None:
    ranges = [
        [_with_margin(*pair) for pair in zip(ends, margins, strict=True)]
        for ends, margins in zip(found.stable, found.stable_margin, strict=True)
    ]
    searched = found.gamma[0], found.gamma[-1]
    if ranges and found.stable[0][0] == searched[0]:
        ranges[0][0] += " or less"
    if ranges and found.stable[-1][1] == searched[1]:
        ranges[-1][1] = "any greater" if found.unbounded else f"{ranges[-1][1]} or more"
    lines = [("stable γ", " to ".join(ends)) for ends in ranges]
    if found.best is None:
        lines = [("stable γ", "none from {:g} to {:g}".format(*searched))]
    else:
        edge = ", at the end of the range searched" if found.best in searched else ""
        lines.append(("best γ", f"{found.best:.3g}, exponent {found.best_exponent:.3g}{edge}"))
    spectrum = map(_with_margin, found.spectrum, found.spectrum_margin)
    lines.append(("spectrum", f"{', '.join(spectrum)} (sum {found.spectrum.sum():.5g})"))
    time = f"{found.lyapunov_time:.3g}"
    if math.isinf(found.lyapunov_time):
        time = "none, since the system is not chaotic"
    elif found.time_unit != 1:
        time += f", or {found.lyapunov_time * found.time_unit:.3g} in stream time"
    entries = ", ".join(f"{name} = {entry}" for name, entry in found.coupling.items())
    coupling = printable(entries, 5000) + (" (designed)" if found.designed else "")
    heading = [("system", printable(found.system, 200)), ("coupling", coupling)]
    for label, text in [*heading, *lines, ("Lyapunov time", time)]:
        print(f"{label:<15}{text}")


def _with_margin(value: float, margin: float) -> str:
    """To the first digit of the margin."""
    if not margin > 1e-9 * abs(value):
        return f"{value:.6g}"
    digits = max(0, -math.floor(math.log10(margin)))
    return f"{round(value, digits) + 0.0:.{digits}f} ± {margin:.{digits}f}"
