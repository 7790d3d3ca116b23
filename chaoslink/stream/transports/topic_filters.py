"""MQTT's topic filters. A + stands for one level, and a # at the end for all the rest."""

_WILDCARDS = ("+", "#")


def is_filter(text: str) -> bool:
    """True for a plain topic too."""
    levels = text.split("/")
    are_whole = all(level in _WILDCARDS or not {"+", "#"} & set(level) for level in levels)
    return bool(text) and are_whole and "#" not in levels[:-1]


def has_wildcards(topic_filter: str) -> bool:
    return any(level in _WILDCARDS for level in topic_filter.split("/"))


def matched(topic_filter: str, topic: str) -> str | None:
    """The levels that the wildcards stand for, as a topic; None if the filter does not match."""
    levels, found = topic.split("/"), list[str]()
    for number, wanted in enumerate(wanted_levels := topic_filter.split("/")):
        if wanted == "#":
            return "/".join(found + levels[number:])
        if number == len(levels) or wanted not in ("+", levels[number]):
            return None
        if wanted == "+":
            found.append(levels[number])
    return "/".join(found) if len(levels) == len(wanted_levels) else None


def below(topic: str, levels: str) -> str:
    return f"{topic}/{levels}" if levels else topic


def matches_output(topic_filter: str, output: str) -> bool:
    """Whether it matches `output` with the levels added that its own wildcards stand for."""
    levels = topic_filter.split("/")
    fewest = levels.count("+")
    counts = range(fewest, len(levels) + 1) if "#" in levels else [fewest]
    outputs = ("/".join([output, *["+"] * count]) for count in counts)  # only a wildcard matches +
    return any(matched(topic_filter, topic) is not None for topic in outputs)
