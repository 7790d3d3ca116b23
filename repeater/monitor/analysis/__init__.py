"""Joins truth and estimates, and measures the error. It does no I/O."""
