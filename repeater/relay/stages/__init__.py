"""The stages that only a relay has. `repeater/relay/core.py` puts them in order for each mode."""
