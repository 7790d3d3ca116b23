"""Whether the first line from a port is whole. A port that opens in mid-line gives only a tail.

Nothing marks the start of a line, so the lines after it are the evidence.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

WITNESSES = 4  # later lines that are worth waiting for

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_LEADING_NUMBER = re.compile(rf"\s*({_NUMBER.pattern})")
_TOLERANCE = 4  # times the unevenness of the later steps, by which the first may be off their line
_LONGEST = 1000  # characters of each line that are compared


def is_broken(first: str, later: Sequence[str]) -> bool:
    first, later = first[-_LONGEST:], [line[-_LONGEST:] for line in later if line.strip()]
    if not first.strip() or "\ufffd" in first or "\0" in first:
        return True
    if not later:
        return False
    shape, usual = _shape(first), [_shape(line) for line in later]
    if shape not in usual:
        inside_number = re.sub(r"^(?:[eE][-+]?0|[eE]0|0{2})", "0", shape)
        return any(line.endswith((shape, inside_number)) for line in usual)
    return _lacks_leading_digits(first, [line for line in later if _shape(line) == shape])


def _shape(line: str) -> str:
    """The line with every number as 0, and every stretch of white space as one space."""
    return " ".join(_NUMBER.sub("0", line).split())


def _lacks_leading_digits(first: str, later: list[str]) -> bool:
    """Its first number is off the trend of the later ones, and on it with a start put back."""
    leading = [_LEADING_NUMBER.match(line) for line in (first, *later)]
    texts = [match[1] for match in leading if match]
    if len(texts) < len(leading):
        return False
    tail, following = texts[:2]
    if tail.startswith(".") and not following.lstrip("+-").startswith("."):
        return True
    values = [float(text) for text in texts[1:]]
    steps = [b - a for a, b in pairwise(values)]
    if not steps:
        return "." in following and "." not in tail and abs(float(tail)) > 10 * (abs(values[0]) + 1)
    counts = all(text.isdigit() for text in texts) and min(steps) > 0
    step = min(steps) if counts else median(steps)
    expected = values[0] - step
    # Steps that differ from the usual one are lost lines in a counter, and noise in a signal.
    unevenness = min if counts and steps.count(step) > 1 else max
    tolerance = _TOLERANCE * unevenness(abs(other - step) for other in steps)
    if not (counts and step == 1):
        tolerance = max(tolerance, abs(step))
    if abs(float(tail) - expected) <= tolerance:
        return False
    starts = {text[:size] for text in (following, f"{expected:f}") for size in range(1, len(text))}
    mended = (start + tail for start in starts)
    return any(_NUMBER.fullmatch(m) and abs(float(m) - expected) <= tolerance for m in mended)
