"""Rebuilds a chaotic signal from its own model and the stream alone."""

import chaoslink  # noqa: F401 (it must install its import hook first)
