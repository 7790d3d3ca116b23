"""What both ends of a link share: systems, settings and the stream."""

from chaoslink.compat.importing import install

install()
