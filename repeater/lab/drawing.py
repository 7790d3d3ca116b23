"""The look of the lab's figures, which is that of a run's, and how they reach the disk."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from repeater.lab import outputs
from repeater.monitor.reporting import palette, style
from repeater.monitor.reporting.figure_settings import FigureSettings

ERROR_FLOOR = 1e-16  # a logarithmic axis has no zero, which exact synchrony reaches


@contextmanager
def canvas(
    path: Path | None, width: float = 8.0, height: float = 4.5, look: FigureSettings | None = None
) -> Iterator[Figure]:
    """A figure that is written when the block ends, in the format of the path's suffix.

    `look` may give another size. If it gives only a width, the figure keeps its proportions.
    """
    look = look or FigureSettings()
    size = look.width(width), look.height(height * look.width(width) / width)
    with style.styled(look):
        yield (figure := Figure(figsize=size, layout="constrained"))
        if path is not None:
            form = outputs.kind(path, outputs.IMAGES)
            outputs.write(path, style.encoded(figure, form, look.dpi or 120))


def shade(axes: Axes, ranges: Sequence[tuple[float, float]], upright: bool = False) -> None:
    """Mark the stable ranges of γ, which runs along the x axis unless `upright`."""
    (bottom, top), label = axes.get_ylim() if upright else axes.get_xlim(), "stable range"
    span = axes.axhspan if upright else axes.axvspan
    for low, high in ranges:
        if low < top and high > bottom:
            ends = max(low, bottom), min(high, top)
            span(*ends, color=palette.STABLE, alpha=0.13, linewidth=0, zorder=0, label=label)
            label = "_again"
    (axes.set_ylim if upright else axes.set_xlim)(bottom, top)
