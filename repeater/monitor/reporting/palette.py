"""Colours of the figures and the live page: mostly Okabe and Ito's, for colour-blind eyes.

A colour means one thing, so no line of a node or a setting takes that of a signal or a state.
ESTIMATE is the colour of the first node, and so of the only one. RECEIVED is also the wire's.
"""

INK = "#1c2430"
MUTED = "#5d6877"
GRID = "#e6e9ee"
TRUE = "#aab2bd"
ESTIMATE = "#0072b2"
RECEIVED = "#e69f00"
GAP = "#d55e00"
HOLDOVER = "#cc79a7"
STABLE = "#009e73"
RIVAL = "#882255"  # whatever the estimate is compared with: a second node, law or predictor
NO_LOCK = "#c9c2b6"

_LINES = (ESTIMATE, RIVAL, "#56b4e9", "#6b6b1f", "#7e57c2", "#7a4a21", INK)
_RAMP = ((0x00, 0x72, 0xB2), (0x88, 0x22, 0x55))


def line_colour(index: int, count: int) -> str:
    """One of `count` lines, of which the first is blue. A long chain shades from there to wine."""
    if count <= len(_LINES):
        return _LINES[index]
    share = index / (count - 1)
    return "#" + "".join(f"{round(a + (b - a) * share):02x}" for a, b in zip(*_RAMP, strict=True))


def css() -> str:
    """The colours as custom properties of a style sheet."""
    named = {
        "ink": INK, "muted": MUTED, "grid": GRID, "true": TRUE, "estimate": ESTIMATE,
        "received": RECEIVED, "gap": GAP, "holdover": HOLDOVER, "stable": STABLE,
        "no-lock": NO_LOCK,
    }  # fmt: skip
    return " ".join(f"--{name}: {colour};" for name, colour in named.items())
