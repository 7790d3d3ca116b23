"""Measure a product and its baseline in turn, so that a change of load falls on both."""

import argparse
from collections.abc import Callable, Sequence
from statistics import median

Pair = tuple[float, float]


def arguments(description: str | None, parts: Sequence[str], rounds: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--rounds", type=int, default=rounds)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    return parser.parse_args()


def alternate(
    product: Callable[[], float], baseline: Callable[[], float], rounds: int
) -> list[Pair]:
    return [(product(), baseline()) for _ in range(rounds)]


def report(what: str, pairs: Sequence[Pair], unit: str, goal: str = "") -> None:
    """One line: the median of each side, and the median ratio with its least and greatest."""
    ratios = [product / baseline for product, baseline in pairs]
    product, baseline = (median(side) for side in zip(*pairs, strict=True))
    print(
        f"{what}: {product:.3g} against {baseline:.3g} {unit}; ratio {median(ratios):.2f} "
        f"({min(ratios):.2f} to {max(ratios):.2f}){goal and f'; goal {goal}'}",
        flush=True,
    )


def row(*cells: str | float) -> None:
    """One line of a table in Markdown."""
    texts = (f"{cell:.3g}" if isinstance(cell, float) else cell for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)
