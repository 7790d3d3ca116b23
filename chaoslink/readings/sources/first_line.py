"""Whether the first line from a port is whole. A port that opens in mid-line gives only a tail.

Nothing marks the start of a line, so the lines after it are the evidence.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

WITNESSES = 4  # later lines that are worth waiting for

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_LEADING_NUMBER = re.compile(rf"\s*({_NUMBER.pattern})")
_SCIENTIFIC = re.compile(r"[-+]?\d\.\d+[eE][-+]\d+")
# The first step may be so many times the largest later one, or this share of the value.
_TOLERANCE, _LEAST_TOLERANCE = 8, 0.2
_LONGEST_BURST = 64  # lines that may plausibly be lost right after the first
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
    """Its first number is written shorter than the later ones, and lies far from them."""
    leading = [_LEADING_NUMBER.match(line) for line in (first, *later)]
    tail, *texts = [match[1] for match in leading if match] or [""]
    if len(texts) < len(later):
        return False
    if tail.lstrip("+-").isdigit() and all(map(_SCIENTIFIC.fullmatch, texts)):
        return True  # the rest of an exponent
    (whole, point, _), (next_whole, next_point, _) = tail.partition("."), texts[0].partition(".")
    lacks_sign = next_whole.startswith("-") and not whole.startswith("-")
    if len(whole) >= len(next_whole) and (point or not next_point) and not lacks_sign:
        return False
    values = [float(text) for text in texts]
    steps = [b - a for a, b in pairwise(values)]
    beside_values = len(_NUMBER.findall(first)) > 1
    if beside_values and all(map(str.isdigit, (tail, *texts))) and min(steps, default=1) > 0:
        return _is_cut_count(tail, values[0], min(steps, default=1))
    if not whole:
        return True
    reach = _TOLERANCE * max(map(abs, steps), default=abs(values[0]) + 1)
    return abs(float(tail) - values[0]) > max(reach, _LEAST_TOLERANCE * abs(values[0]))


def _is_cut_count(tail: str, following: float, step: float) -> bool:
    """A counter or a clock. Lines may have been lost after the first, most of all at its start."""
    before = f"{following - step:.0f}"
    if before.endswith(tail):
        return before != tail
    return float(tail) > step and following - float(tail) > _LONGEST_BURST * step
