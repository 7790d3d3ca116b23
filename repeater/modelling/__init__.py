"""Models made from recordings."""
