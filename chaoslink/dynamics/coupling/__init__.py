"""A coupling H for a system that gives none, from its model alone."""
