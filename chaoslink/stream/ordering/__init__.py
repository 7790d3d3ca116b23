"""From frames as they arrive to consecutive samples of one confirmed run."""
