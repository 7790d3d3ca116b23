"""What the link did to the signal, as far as that shows with no model, and the diagnosis."""
