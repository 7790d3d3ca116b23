"""Rebuilds a chaotic signal from its own model and the stream alone."""

import chaoslink  # noqa: F401 (it keeps the old paths of moved modules)
