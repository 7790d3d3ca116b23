"""The readings as callers want them: a whole table, or one evenly spaced signal."""
