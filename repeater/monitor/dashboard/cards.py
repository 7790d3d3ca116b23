"""A node as strict JSON: its live figures, and the settings that can be changed."""

from math import inf
from typing import Any

from repeater.link.settings import scheduled_settings
from repeater.monitor.analysis import status_fields
from repeater.monitor.analysis.snapshots import NodeView

_NUMBERS = ("samples", "lost", "loss", "delay")
_OF_TRACKERS = (
    "measure", "error", "residual", "sigma", "error_bar", "gamma", "gain", "offset", "clock",
    "locked", "parameters", "diagnosis", "recent_wire_error",
    "availability", "longest_outage", "mean_error", "peak_error", "wire_error",
)  # fmt: skip


def card(node: NodeView) -> dict[str, Any]:
    figures = node.figures
    return {
        "name": node.name,
        "kind": node.kind,
        "state": figures["state"],
        "idle": node.idle,
        "t": status_fields.number(node.status, "t"),
        **{key: status_fields.number(figures, key) for key in _NUMBERS if key in figures},
        **{key: figures.get(key) for key in _OF_TRACKERS if node.tracks},
        "controlled": node.alive and node.status.get("controlled") is True,
        "settings": _settings(node),
    }


def _settings(node: NodeView) -> dict[str, str]:
    """As they would be written to set them."""
    if node.kind != "link":
        return {"law": law} if (law := status_fields.text(node.status, "law")) else {}
    settings = {}
    for name, setting in scheduled_settings().items():
        value = status_fields.number(node.status, f"set.{name}")
        # A status leaves out an infinite value, which its unit shows as a word such as "off".
        if value is None and inf not in setting.unit.words.values():
            continue  # a link of an earlier version lacks this setting
        settings[name] = setting.unit.show(inf if value is None else value)
    return settings
