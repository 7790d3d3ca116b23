"""The look that all figures share. Text has relative sizes, so that one setting scales it all."""

import io
import logging
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure, SubFigure

from repeater.monitor.reporting import palette
from repeater.monitor.reporting.figure_settings import FONT_SIZE, FigureSettings

log = logging.getLogger(__name__)

STYLE: Any = {
    "font.size": FONT_SIZE, "text.color": palette.INK, "text.usetex": False,
    "axes.edgecolor": palette.TRUE, "axes.labelcolor": palette.MUTED, "axes.xmargin": 0,
    "axes.spines.top": False, "axes.spines.right": False, "axes.axisbelow": True,
    "axes.titlelocation": "left", "axes.titlesize": "medium",
    "axes.grid": True, "grid.color": palette.GRID,
    "xtick.color": palette.MUTED, "ytick.color": palette.MUTED,
    "legend.frameon": False, "legend.columnspacing": 1.2, "legend.handlelength": 1.6,
    "svg.hashsalt": "repeater",
    "pdf.fonttype": 42,  # TrueType; journals refuse Matplotlib's usual Type 3
    "figure.constrained_layout.w_pad": 0.08, "figure.constrained_layout.h_pad": 0.06,
}  # fmt: skip
_LETTER_WIDTH = 0.54  # of the font's size, on average
_AXIS_LETTERS = 9  # the room that ticks and margins take from a panel's width
_ENTRY_LETTERS = 6  # the room that a legend's entry takes beside its text


@contextmanager
def styled(look: FigureSettings) -> Iterator[None]:
    with (
        matplotlib.rc_context(STYLE | {"font.size": look.font_size}),
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def letters(width: float) -> int:
    """How many fit in so many inches, within `styled`."""
    return int(72 * width / (_LETTER_WIDTH * matplotlib.rcParams["font.size"]))


def wrapped(text: str, room: int) -> str:
    return textwrap.fill(text, max(room, 12), break_long_words=False)


def legend_below(part: Figure | SubFigure, handles: Sequence[Artist], width: float) -> None:
    if labels := [str(handle.get_label()) for handle in handles]:
        most = max(1, letters(width) // (max(map(len, labels)) + _ENTRY_LETTERS))
        in_one_row = sum(len(label) + _ENTRY_LETTERS for label in labels) <= letters(width)
        columns = len(labels) if in_one_row else most
        part.legend(handles, labels, loc="outside lower center", ncols=columns)


def encoded(figure: Figure, form: str, dpi: int) -> bytes:
    """The figure's file, with each title broken to the width of its panel. Call within `styled`."""
    for axes in figure.axes:
        if (title := axes.get_title("left")) and (place := axes.get_subplotspec()):
            grid = place.get_topmost_subplotspec()
            ratios = np.array(grid.get_gridspec().get_width_ratios())
            share = ratios[grid.colspan].sum() / ratios.sum()
            axes.set_title(wrapped(title, letters(share * figure.get_figwidth()) - _AXIS_LETTERS))
    image = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "constrained_layout not applied")
        figure.savefig(image, format=form, dpi=dpi)
    if any("constrained_layout" in str(warning.message) for warning in caught):
        log.warning("the figure is too small for its text; choose a larger size or fewer panels")
    return image.getvalue()
