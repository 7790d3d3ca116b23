"""What a receiver knows from its equations: the scales of its model, and its copy of the sender."""
