"""Fit a system file to a recording, by synchronizing the model with it."""
