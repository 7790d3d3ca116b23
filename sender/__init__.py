"""Sources of samples and the node that publishes them."""

import chaoslink  # noqa: F401 (it must install its import hook first)
