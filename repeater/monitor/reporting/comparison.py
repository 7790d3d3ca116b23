"""Whether a node did better than a plain wire, in words. Both errors are of the same samples."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from repeater.monitor.analysis.status_fields import number

_ALIKE = 1.1  # errors within this factor of each other


class Comparison(NamedTuple):
    node: str
    text: str
    worse: bool


def comparisons(nodes: Sequence[Mapping[str, Any]]) -> list[Comparison]:
    """Of the nodes behind the first link, and of any later one that made its signal worse.

    A later node's wire starts at the relay before it, so beating that says little of the chain.
    """
    found, relayed = [], False
    for node in nodes:
        found += [each for each in _compare(node, relayed) if each.worse or not relayed]
        relayed |= node["kind"] == "relay" and node["state"] != "forwarding"
    return found


def _compare(node: Mapping[str, Any], relayed: bool) -> Iterator[Comparison]:
    name, share = node["name"], number(node, "availability") or 0
    wire = "what it received" if relayed else "a plain wire"
    if (throughout := number(node, "wire_error")) is None:
        return
    if node.get("mode") == "fill":  # it passes on every sample that arrives as it is
        own, theirs = number(node, "gap_error"), number(node, "wire_gap_error")
        where = "in the gaps that it filled"
    elif share:
        own, theirs = number(node, "mean_error"), number(node, "wire_error_while_available")
        where = f"on the {share:.0%} of samples with lock"
    else:
        yield Comparison(name, f"never had lock; {wire} has an error of {throughout:.2g}", True)
        return
    if theirs is None:
        return
    if own is None:
        yield Comparison(name, f"its estimate blew up {where}, so it is worse than {wire}", True)
    elif not theirs:
        text = f"error {own:.2g} {where}; {wire} has none, so there was nothing to mend"
        yield Comparison(name, text, False)
    else:
        figures = f"error {own:.2g} against {theirs:.2g} for {wire}, {where}"
        yield Comparison(name, f"{figures}: {_verdict(own, theirs)}", own > _ALIKE * theirs)


def _verdict(own: float, theirs: float) -> str:
    if not own:
        return "better"
    factor = max(own, theirs) / min(own, theirs)
    if factor <= _ALIKE:
        return "about the same"
    return f"{float(f'{factor:.2g}'):,g} times {'better' if own < theirs else 'worse'}"
