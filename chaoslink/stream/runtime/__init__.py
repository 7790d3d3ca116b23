"""What every node's process does around its core: ports, pacing, control, health and shutdown."""
