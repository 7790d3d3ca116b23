"""Everything that turns Python into machine code, and so touches numba."""
