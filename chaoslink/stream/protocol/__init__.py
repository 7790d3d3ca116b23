"""What travels between nodes: frames, telemetry, their wire format and its limits."""
