"""Live changes of settings, from a client to the node that they name."""
