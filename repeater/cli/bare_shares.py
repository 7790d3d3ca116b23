"""Says how a share with no % was read: `--loss 1` is 100% here, and 1% in netem."""

import logging
from collections.abc import Iterable

from chaoslink import launch
from chaoslink.units import SHARE
from repeater.link.settings import LinkSettings, scheduled_settings

log = logging.getLogger(__name__)

_MOST_NAMED = 4  # values in the line, which stays short so


def explain_bare_shares(links: Iterable[LinkSettings]) -> None:
    """One line, however many links and values. A launched node leaves it to its launcher."""
    shares = [name for name, setting in scheduled_settings().items() if setting.unit is SHARE]
    bare = {
        (name, point.word): point.value
        for link in links
        for name in shares
        for point in getattr(link, name).points
        if point.value and not point.word[-1].isalpha() and not point.word.endswith("%")
    }
    if bare and not launch.launched():
        readings = [f"{name} {word} as {SHARE.show(value)}" for (name, word), value in bare.items()]
        more = ", and so on" * (len(readings) > _MOST_NAMED)
        log.info(
            "reading %s%s: a share with no %% is a fraction, unlike in netem",
            ", ".join(readings[:_MOST_NAMED]), more,
        )  # fmt: skip
