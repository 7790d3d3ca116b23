"""What people and programs get to see: the terminal, figures, reports, exports and metrics."""
