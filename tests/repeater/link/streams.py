"""Streams to push through a link."""

from functools import reduce
from math import inf

import numpy as np

from chaoslink.stream.protocol.frames import Batch
from repeater.link.core import Link
from repeater.link.settings import LinkSettings
from sender.core import Framer
from sender.settings import SenderSettings

DT = 0.01


def stream(y, run="run", **sender):
    """A whole run, closing marker included."""
    return Framer(DT, SenderSettings.parse(sender), run).cut(np.asarray(y, float), last=True)


def wave(samples):
    return 7 * np.sin(0.013 * np.arange(samples))


def link(**settings):
    return Link(LinkSettings.parse(settings))


def carry(link, *batches):
    """All that comes out, markers included."""
    for batch in batches:
        link.push(batch)
    return reduce(Batch.join, link.pop(inf))


def data(batch):
    return batch.select(batch.count > 0)


def pieces(batch, cuts):
    return [batch.select(part) for part in np.split(np.arange(len(batch)), cuts) if len(part)]
