"""From the times or counts of one series to the place of each row."""
