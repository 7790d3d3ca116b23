"""The stages that receivers and relays share: order, then estimate."""
