"""What carries messages: one package for each transport, and what they share."""
