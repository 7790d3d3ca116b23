"""What each column is for: it names the series, or is a clock, or is a channel."""
