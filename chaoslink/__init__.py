"""What both ends of a link share: systems, settings and the stream."""

from chaoslink import moves

moves.install()
