"""Colours of the figures and the live page: Okabe and Ito's, which colour-blind eyes tell apart."""

INK = "#1c2430"
MUTED = "#5d6877"
GRID = "#e6e9ee"
TRUE = "#aab2bd"
ESTIMATE = "#0072b2"
RECEIVED = "#e69f00"
GAP = "#d55e00"
HOLDOVER = "#cc79a7"
STABLE = "#009e73"

_LINES = (ESTIMATE, "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", INK)
_RAMP = ((0xF0, 0xB8, 0x4A), (0x00, 0x3C, 0x78))


def line_colour(index: int, count: int) -> str:
    """One of `count` lines, of which the last is blue. A long chain shades there from amber."""
    if count <= len(_LINES):
        return _LINES[count - 1 - index]
    share = index / (count - 1)
    return "#" + "".join(f"{round(a + (b - a) * share):02x}" for a, b in zip(*_RAMP, strict=True))


def css() -> str:
    """The colours as custom properties of a style sheet."""
    named = {
        "ink": INK, "muted": MUTED, "grid": GRID, "true": TRUE, "estimate": ESTIMATE,
        "received": RECEIVED, "gap": GAP, "holdover": HOLDOVER, "stable": STABLE,
    }  # fmt: skip
    return " ".join(f"--{name}: {colour};" for name, colour in named.items())
