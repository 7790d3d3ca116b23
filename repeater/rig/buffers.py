"""Size a node's jitter buffer from the links that feed it, wherever the user has not.

The buffer must outlast the most by which one frame can fall behind those sent after it.
Otherwise a frame that the link delivered would count as lost.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import ceil

import numpy as np

from chaoslink.stream.ordering import jitter_buffer
from chaoslink.stream.ordering.jitter_buffer import BufferSettings
from repeater.link.jitter import SHAPES
from repeater.link.settings import LinkSettings
from repeater.rig.node_plan import NodePlan

MOST_FRAMES = 1000  # in a jitter buffer, which bounds its memory
GAP_LIMIT = 10_000_000  # samples; in a rig every gap is real, so only memory limits it
_RARE = 1e-6  # the share of frames, at each end of the jitter's distribution, that may be late
_MARGIN = 1.25  # times the computed worst case, since pacing adds some jitter of its own
_LONGEST_WAIT = 3600  # seconds: the most that buffer_wait accepts


def sized(node: NodePlan, links: Sequence[LinkSettings], frames_a_second: float) -> NodePlan:
    """`links` are all those since the stream was last in order."""
    given = node[BufferSettings]
    values: dict[str, float] = {"gap_limit": GAP_LIMIT}
    if behind := _MARGIN * sum(_frames_behind(link, frames_a_second) for link in links):
        from repeater.relay import core as relay  # late, because it loads the compiler

        usual_wait = relay.WAIT if node.kind == "relay" else jitter_buffer.WAIT
        values["buffer"] = min(max(given.buffer, ceil(behind) + 2), MOST_FRAMES)
        values["buffer_wait"] = min(round(usual_wait + behind / frames_a_second, 3), _LONGEST_WAIT)
    unset = {name: value for name, value in values.items() if name not in given.model_fields_set}
    return node.updated(BufferSettings, **unset)


def _frames_behind(link: LinkSettings, frames_a_second: float) -> float:
    seconds = 0.0
    if not all(link.keep_order.values):
        seconds = max([0.0, *(before - after for before, after in pairwise(link.delay.values))])
        if link.uses("jitter"):
            quantiles = [list(SHAPES.values())[int(shape)] for shape in link.distribution.values]
            width = max(np.ptp(quantile(np.array([_RARE, 1 - _RARE]))) for quantile in quantiles)
            seconds += float(width) * max(link.jitter.values)
    passed_by = max(link.reorder_depth.values) if link.uses("reorder") else 0
    return seconds * frames_a_second + passed_by
