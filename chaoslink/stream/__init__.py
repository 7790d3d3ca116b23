"""Streams of samples: their protocol, their order, their transports, and a node's runtime."""
