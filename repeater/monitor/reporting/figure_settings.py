"""What a user can choose about a figure."""

import re
from collections.abc import Collection, Sequence

from pydantic import Field, field_validator

from chaoslink.errors import InputError, printable, suggest
from chaoslink.settings import Names, Settings

FONT_SIZE = 9.5  # points
_PER_INCH = {"in": 1.0, "cm": 2.54, "mm": 25.4, "pt": 72.0}
_LENGTH = r"(\d+\.?\d*|\.\d+)\s*(in|cm|mm|pt)?"
_SIZE = re.compile(rf"{_LENGTH}(?:\s*[x×,]\s*{_LENGTH})?", re.ASCII)
_SMALLEST, _LARGEST = 1.5, 40.0  # inches a side; at 600 dpi the largest takes 2.3 GB


class FigureSettings(Settings):
    size: str | None = Field(
        None, description="Width, or width and height, as 8.5cm, 17x10cm or 3.4x2.6in."
    )
    font_size: float = Field(FONT_SIZE, ge=4, le=40, description="Of the text, in points.")
    dpi: int | None = Field(None, ge=30, le=600, description="Pixels an inch, in a PNG file.")
    panels: Names = Field((), description="The panels to draw, in order, with commas between.")

    @field_validator("size", mode="before")
    @classmethod
    def _a_size(cls, size: object) -> str | None:
        if size is None:
            return None
        text = "x".join(map(str, size)) if isinstance(size, tuple | list) else str(size)
        _inches(text)
        return text

    @field_validator("font_size", mode="before")
    @classmethod
    def _in_points(cls, size: object) -> object:
        return size.removesuffix("pt") if isinstance(size, str) else size

    def width(self, usual: float) -> float:
        """In inches."""
        return _inches(self.size)[0] if self.size else usual

    def height(self, usual: float) -> float:
        """In inches."""
        return (_inches(self.size)[1] if self.size else None) or usual

    def chosen(self, known: Collection[str]) -> Sequence[str]:
        """The panels that were named, each of which must be known."""
        for name in self.panels:
            if name not in known:
                raise InputError(f"panels names {printable(name)}; {suggest(name, known)}")
        return list(dict.fromkeys(self.panels))


def _inches(size: str) -> tuple[float, float | None]:
    """A number with no unit takes that of the other, or else is in inches, as in Matplotlib."""
    if not (match := _SIZE.fullmatch(size.strip().lower())):
        raise ValueError("write it as 8.5cm, 17x10cm or 3.4x2.6in")
    width, width_unit, height, height_unit = match.groups()
    across = float(width) / _PER_INCH[width_unit or height_unit or "in"]
    down = float(height) / _PER_INCH[height_unit or width_unit or "in"] if height else None
    if not all(_SMALLEST <= side <= _LARGEST for side in (across, down) if side is not None):
        raise ValueError(f"each side must be between {_SMALLEST:g}in and {_LARGEST:g}in")
    return across, down
